"""Files in and out: fields, meshes, VTK and saved spaces."""
