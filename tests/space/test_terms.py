"""Pressure levels, reaction, Robin faces, rivers and overlaps, in every kind of space."""

import math

import numpy as np
import pytest
from skfem import MeshQuad

from skfem_dgms import DiffusionProblem, MultiscaleSpace
from skfem_dgms.gallery import channels

from .. import plain
from ..cases import box, dipole, relative_error, rough

every_space = pytest.mark.parametrize("name", ["corrected", "compressed", "sampled"])


def unfused():
    """Two squares side by side, with 8 and 12 cells along their common side."""
    left = MeshQuad.init_tensor(np.linspace(0, 0.5, 7), np.linspace(0, 1, 9))
    right = MeshQuad.init_tensor(np.linspace(0.5, 1, 7), np.linspace(0, 1, 13))
    mesh = MeshQuad(np.hstack([left.p, right.p]), np.hstack([left.t, right.t + left.p.shape[1]]))
    return mesh.with_boundaries({"left": lambda x: x[0] == 0, "right": lambda x: x[0] == 1})


def with_terms(term, values=None):
    """A problem with the term, and the boundary data of a load for it."""
    mesh = unfused() if term in ("overlaps", "all") else box("quad", 12)
    river = mesh.facets_satisfying(lambda x: np.isclose(x[1], 0.5) & (x[0] < 0.45))
    mesh = mesh.with_boundaries({"river": river})
    resisting = np.ones(mesh.nfacets)
    resisting[mesh.facets_satisfying(lambda x: np.isclose(x[0], 0.75))] = [0, 0.01, 1] * 4
    reaction = {"reaction": 30 * rough(mesh, 1e6, 1)}
    robin = {"robin": {"right": 5.0}}
    options, data = {
        "reaction": ({"dirichlet": [], **reaction}, {}),
        "robin": ({"dirichlet": [], **robin}, {"robin": 2.0}),
        "river": ({"dirichlet": ["river", "right"]}, {"dirichlet": {"river": 1.0}}),
        "overlaps": ({"dirichlet": "left", "join": True}, {"neumann": {"right": 1.0}}),
        "multipliers": ({"dirichlet": "left", "multipliers": resisting}, {}),
        "all": ({"dirichlet": "river", "join": True, **reaction, **robin}, {"robin": 2.0}),
    }[term]
    return DiffusionProblem(mesh, rough(mesh) if values is None else values, **options), data


def blocks(problem):
    x = problem.mesh.p[:, problem.mesh.t].mean(axis=1)
    return (4 * x[0]).astype(int) + 4 * (3 * x[1]).astype(int)


@every_space
@pytest.mark.parametrize("term", ["reaction", "robin", "river", "overlaps", "multipliers", "all"])
def test_a_term_reaches_solves_fluxes_updates_and_files(name, term, tmp_path):
    problem, data = with_terms(term)
    source = 1 + dipole(problem)
    b = problem.load(source, **data)
    u = with_terms(term)[0].solve(b)
    options = {"layers": 3} if name == "corrected" else {"loads": b}
    space = getattr(MultiscaleSpace, name)(problem, blocks(problem), **options)
    if name != "corrected":
        assert relative_error(problem, space.galerkin(b), u) < 5e-3
    assert relative_error(problem, space.solve(b, 1e-7), u) < 1e-7

    v = space.solve(b, 1e-2)
    consumed = problem.reaction * (problem.mass @ v).reshape(-1, 4).sum(axis=1)
    outflow = problem.outflow(space.flux(v, source, **data))
    assert outflow + consumed == pytest.approx(source * problem.volumes, abs=1e-9)

    space.save(tmp_path / "space")
    loaded = MultiscaleSpace.load(tmp_path / "space")
    assert abs(loaded.problem.matrix - problem.matrix).max() == 0
    values = np.where(space.labels == 6, 20.0, 1.0) * problem.coefficient
    new = with_terms(term, values)[0]
    fresh = getattr(MultiscaleSpace, name)(new, blocks(new), **options)
    for old in space, loaded:
        assert relative_error(new, old.updated(values).galerkin(b), fresh.galerkin(b)) < 1e-7


@every_space
@pytest.mark.parametrize("term", ["reaction", "robin"])
@pytest.mark.parametrize("strength", [1e-5, 1e-3, 1.0, 1e3])
def test_weak_and_strong_terms_that_alone_hold_the_pressure(name, term, strength):
    mesh = unfused()
    values = strength * rough(mesh, 10, 1) if term == "reaction" else {"right": strength}
    problem = DiffusionProblem(mesh, rough(mesh, 100), dirichlet=[], join=True, **{term: values})
    b = problem.load(lambda x: 1 + 2 * x[0] - x[1])  # the ideal method is exact for it
    u = problem.with_coefficient(problem.coefficient).solve(b)
    space = getattr(MultiscaleSpace, name)(problem, blocks(problem))
    assert relative_error(problem, space.galerkin(b), u) < 5e-3
    assert relative_error(problem, space.solve(b, 1e-5), u) < 1e-5


@pytest.mark.parametrize("term", ["reaction", "river", "overlaps", "all"])
def test_the_correctors_are_those_of_the_plain_method(term):
    problem = with_terms(term)[0]
    space = MultiscaleSpace.corrected(problem, blocks(problem), math.inf)
    shapes = plain.linear_shapes(problem, space.labels)
    expected = plain.corrected_basis(problem, space.labels, shapes, math.inf)
    assert abs(space.prolongation.toarray() - expected).max() < 1e-8 * abs(expected).max()


def test_patches_grow_across_overlaps():
    problem = with_terms("overlaps")[0]
    halves = (blocks(problem) % 4 > 1) * 1 + 2 * (problem.mesh.p[1, problem.mesh.t].mean(0) > 0.6)
    space = MultiscaleSpace.corrected(problem, halves, 2)
    assert space.patch(0).cells.tolist() == [0, 1, 2, 3]


@every_space
def test_results_do_not_depend_on_the_pressure_level(name):
    field = channels((24, 24))
    problem = DiffusionProblem(
        field.mesh(), 1e-12 * field.values.ravel(), dirichlet=["left", "right"]
    )
    level = 3e7
    low = problem.load(dirichlet={"left": 1e5})
    high = problem.load(dirichlet={"left": level + 1e5, "right": level})
    at_rest = problem.load(dirichlet=level)

    def built(b):
        options = {} if name == "corrected" else {"loads": [b, at_rest]}
        return getattr(MultiscaleSpace, name)(problem, field.partition(6), **options)

    space = built(high)
    assert abs(space.galerkin(at_rest) / level - 1).max() < 1e-11
    assert abs(space.solve(at_rest) / level - 1).max() < 1e-11
    assert relative_error(problem, space.galerkin(high) - level, built(low).galerkin(low)) < 1e-6
    assert relative_error(problem, space.solve(high, 1e-5) - level, problem.solve(low)) < 1e-5
    g = problem.load(1.0)
    assert space.functionals(g, high).values.item() == pytest.approx(g @ space.galerkin(high))


@every_space
def test_a_starting_guess_is_used_and_progress_stays_off(name, capsys, monkeypatch):
    problem = with_terms("robin")[0]
    monkeypatch.setattr("skfem_dgms.runtime.progress._DELAY", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    b = problem.load(dipole(problem))
    space = getattr(MultiscaleSpace, name)(problem, 4, progress=False)
    rough_answer = space.solve(b, 0.3)
    space.estimate(rough_answer, b)
    space.updated(2 * problem.coefficient).solve(b)
    assert capsys.readouterr().err == ""
    u = problem.solve(b)
    assert capsys.readouterr().err != ""
    assert relative_error(problem, space.solve(b, 0.3, x0=u), u) < 1e-9
    assert relative_error(problem, space.solve(b, 1e-4, x0=1e3 + 0 * u), u) < 1e-4
