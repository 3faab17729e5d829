// Sand with a clay lens, and a wall that reaches halfway down. Meshed by: gmsh -2 seepage.geo
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 20, 8};
Rectangle(2) = {9.6, 4.5, 0, 0.8, 3.5};
Disk(3) = {13, 2.5, 0, 4.5, 1};
BooleanDifference(4) = {Surface{1}; Delete;}{Surface{2}; Delete;};
BooleanDifference(5) = {Surface{4}; Delete;}{Surface{3};};
Physical Surface("sand") = {5};
Physical Surface("clay") = {3};
Physical Curve("upstream") = Curve In BoundingBox{-1, 7.9, -1, 10, 8.1, 1};
Physical Curve("downstream") = Curve In BoundingBox{10, 7.9, -1, 21, 8.1, 1};
Mesh.MeshSizeMax = 1.1;
