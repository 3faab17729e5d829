"""The facet tables that we write into a mesh are the ones that scikit-fem builds and reads."""

import numpy as np
import pytest
from skfem import Mesh, MeshHex, MeshLine, MeshQuad, MeshTet, MeshTri

from skfem_dgms import DiffusionProblem, refine
from skfem_dgms.mesh.numbering import with_facets

TABLES = ["facets", "t2f", "f2t"]


@pytest.mark.parametrize("kind", [MeshLine, MeshTri, MeshQuad, MeshTet, MeshHex])
def test_scikit_fem_keeps_its_tables_where_we_put_them(kind, monkeypatch):
    regular = kind().refined(2)
    shuffled = regular.t[:, np.random.default_rng(0).permutation(regular.nelements)]
    theirs = type(regular)(regular.p, shuffled)
    ours = with_facets(type(regular)(regular.p, shuffled))
    expected = [getattr(theirs, name) for name in TABLES]
    assert vars(ours).keys() == vars(theirs).keys()
    monkeypatch.delattr(Mesh, "build_entities")
    monkeypatch.delattr(Mesh, "build_inverse")
    for name, table in zip(TABLES, expected, strict=True):
        np.testing.assert_array_equal(getattr(ours, name), table, strict=True)


def test_meshes_as_scikit_fem_loads_them_are_refined(data):
    for path in sorted((data / "meshes").glob("*_41_*.msh")):
        mesh = Mesh.load(str(path))
        fine = refine(mesh)
        children = 2 ** mesh.dim()
        for name, cells in (fine.subdomains or {}).items():
            assert len(cells) == children * len(mesh.subdomains[name])
        assert set(mesh.subdomains) - set(fine.subdomains or ()) <= {"gmsh:bounding_entities"}
        for name, facets in (mesh.boundaries or {}).items():
            assert len(fine.boundaries[name]) == children // 2 * len(facets)


def test_the_advice_for_predicates_holds_in_map_coordinates():
    mesh = MeshQuad.init_tensor(6e6 + 10.0 * np.arange(21), 10.0 * np.arange(21))
    with pytest.raises(ValueError, match="no boundary facet") as refusal:
        DiffusionProblem(mesh, dirichlet=lambda x: x[0] == 0)
    advice = str(refusal.value).split("`")[1]
    predicate = eval(f"lambda x: {advice}", {"np": np, "value": 6e6, "h": 0.01})
    assert len(DiffusionProblem(mesh, dirichlet=predicate).dirichlet) == 20
