"""Bad input to the fine problem gets an error that names the cause."""

import re

import numpy as np
import pytest
from skfem import MeshQuad, MeshQuad1DG, MeshTri2, MeshWedge1

from skfem_dgms import DiffusionProblem, NotPositiveDefiniteError

from ..cases import box, distorted, every_kind, rough

MESH = box("quad", 3).with_subdomains({"low": lambda x: x[1] < 0.4, "all": lambda x: x[0] < 9})


def with_entry(value, tensor=False):
    values = np.repeat(np.eye(2)[..., None], 9, axis=2) if tensor else np.ones(9)
    values[..., 5] = value
    return values


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coefficient": with_entry(np.nan)}, "not finite in cell 5"),
        ({"coefficient": with_entry(0)}, "not positive definite in cell 5"),
        ({"coefficient": with_entry([[1, 2], [2, 1]], True)}, "not positive definite in cell 5"),
        ({"coefficient": with_entry([[1, 0.1], [0, 1]], True)}, "not symmetric in cell 5"),
        ({"coefficient": np.ones((9, 2))}, r"shape \(9, 2\).*\(2, 9\)"),
        ({"coefficient": "sand"}, "real numbers"),
        ({"coefficient": lambda x: 1 if x[0] < 0.5 else 2}, "one array x for all points"),
        ({"coefficient": 1j}, "complex"),
        ({"coefficient": {"clay": 1}}, "Unknown subdomain 'clay'.*'low', 'all'"),
        ({"coefficient": {"low": 1}}, "no value for 6 cells"),
        ({"coefficient": {"low": 1, "all": 2}}, "in both 'low' and 'all'"),
        ({"dirichlet": "west"}, "Unknown boundary 'west'.*'left', 'right'"),
        ({"dirichlet": lambda x: x[0] > 2}, "selects no boundary facet"),
        ({"dirichlet": 0.0}, "values go to `load`"),
        ({"dirichlet": [999]}, "between 0 and 23"),
        ({"reaction": -1}, "reaction is not zero or more in cell 0"),
        ({"reaction": [1, 2]}, "not a tensor"),
        ({"robin": {"left": -1}}, "finite and zero or more"),
        ({"robin": 3}, "dict by boundary name"),
        ({"robin": {"left": 1}, "dirichlet": "left"}, "one condition"),
        ({"multipliers": {"left": 2}}, "cannot raise the flow"),
        ({"join": "yes"}, "True, False or None"),
        ({"dirichlet": "left", "periodic": [0]}, "periodic facets"),
        ({"periodic": [2]}, "axes from 0 to 1"),
        ({"penalty": -1}, "above zero"),
        ({"coefficient": 1e3, "weighted": False}, "Raise `penalty`.*weighted=True"),
    ],
)
def test_bad_problems(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        DiffusionProblem(MESH, **options)


@pytest.mark.parametrize(
    ("mesh", "message"),
    [
        (MeshTri2.init_circle(), "neither curved nor mixed"),
        (MeshWedge1(), "not supported"),
        (MeshQuad1DG.init_tensor(np.arange(4.0), np.arange(4.0), periodic=[0]), "periodic="),
        (MeshQuad(MeshQuad().p, np.array([[0], [2], [1], [3]])), "Cell 0 is flat, tangled"),
        ("mesh.msh", "read_mesh"),
    ],
)
def test_bad_meshes(mesh, message):
    with pytest.raises((ValueError, TypeError), match=message):
        DiffusionProblem(mesh)


def test_ends_that_do_not_match_are_not_periodic():
    mesh = box("quad", 3)
    mesh.p[1, (mesh.p[0] == 1) & np.isclose(mesh.p[1], 1 / 3)] += 0.01
    with pytest.raises(ValueError, match="not periodic along axis 0"):
        DiffusionProblem(mesh, periodic=[0])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"source": np.ones(5)}, r"shape \(5,\)"),
        ({"source": lambda x: np.where(x[0] > 0.9, np.inf, 0)}, "not finite in cell 6"),
        ({"source": lambda x: x}, "one value for each point"),
        ({"dirichlet": {"right": 1}}, "not within the Dirichlet boundary"),
        ({"neumann": {"left": 1}}, "not within the Neumann boundary"),
        ({"neumann": {"top": 1}}, "Known names"),
    ],
)
def test_bad_loads(data, message):
    with pytest.raises(ValueError, match=message):
        DiffusionProblem(MESH, dirichlet="left").load(**data)


def test_bad_solves():
    floating = DiffusionProblem(MESH, dirichlet=[])
    with pytest.raises(ValueError, match="does not balance: its net source is 1 "):
        floating.solve(floating.load(1.0))
    with pytest.raises(ValueError, match="no Dirichlet boundary"):
        floating.load(dirichlet=1.0)
    with pytest.raises(ValueError, match=r"give a fine vector \(36,\)"):
        floating.solve(np.ones(9))


@every_kind
def test_a_penalty_is_refused_exactly_when_the_matrix_is_indefinite(kind):
    mesh = distorted(kind, 3)
    A, B = (DiffusionProblem(mesh, rough(mesh), penalty=p).matrix.toarray() for p in (10, 20))
    refused = []
    for penalty in 0.1, 0.7, 1.3, 1.8, 2.3, 3.1, 6.0:
        # The matrix is affine in the penalty.
        if np.linalg.eigvalsh(A + (penalty - 10) / 10 * (B - A))[0] > 0:
            DiffusionProblem(mesh, rough(mesh), penalty=penalty)
            continue
        with pytest.raises(NotPositiveDefiniteError, match="too small") as caught:
            DiffusionProblem(mesh, rough(mesh), penalty=penalty)
        refused.append(float(re.search(r"to ([\d.]+)\.", str(caught.value))[1]))
    assert 0 < len(refused) < 7
    assert np.linalg.eigvalsh(A + (min(refused) - 10) / 10 * (B - A))[0] > 0


def test_a_name_without_facets_is_refused():
    mesh = MESH.with_boundaries({"gate": lambda x: x[0] == 0.3})
    with pytest.raises(ValueError, match="'gate' holds no facet"):
        DiffusionProblem(mesh, dirichlet=["left", "gate"])
    with pytest.raises(ValueError, match="'gate' holds no facet"):
        DiffusionProblem(mesh).load(dirichlet={"gate": 1})
