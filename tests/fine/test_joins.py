"""Faces that overlap without sharing vertices, in everything that is built on the fine problem."""

from functools import partial

import numpy as np
import pytest
from skfem import Functional, MeshHex, MeshLine, MeshQuad, MeshTet, MeshTri

from skfem_dgms import (
    DiffusionProblem,
    MultiscaleSpace,
    effective_permeability,
    read_mesh,
    refine,
    tracer,
)

from ..cases import relative_error, rotated_tensor, rough
from ..joined_meshes import DIMENSIONS, block, halves, hanging, ring, shaken, unfused

SLOW_TET, SLOW_HEX = (pytest.param(kind, marks=pytest.mark.slow) for kind in (MeshTet, MeshHex))
KINDS = [MeshTri, MeshQuad, SLOW_TET, MeshHex]
every_kind = pytest.mark.parametrize("kind", KINDS)
DROP = {"left": 1.0}


def with_ends(mesh):
    return mesh.with_boundaries({"left": lambda x: x[0] < 1e-9, "right": lambda x: x[0] > 1 - 1e-9})


def centres(mesh):
    return mesh.p[:, mesh.t].mean(axis=1)


def rough_halves(kind, **options):
    """A rough problem on two halves whose vertices do not meet."""
    mesh = with_ends(halves(kind, *{2: (12, 17), 3: (3, 4)}[DIMENSIONS[kind]]))
    return DiffusionProblem(mesh, rough(mesh), dirichlet=["left", "right"], join=True, **options)


def slabs(mesh):
    """Coarse labels: three slabs across x, the middle one astride the joint, each in two."""
    x = centres(mesh)
    return 2 * (3 * x[0]).astype(int) + (x[1] > 0.5)


@pytest.mark.parametrize("kind", [MeshLine, *KINDS])
@pytest.mark.parametrize(("join", "passed", "warned"), [(True, 3, 0), (False, 0, 0), (None, 0, 1)])
def test_join_couples_or_leaves_walls_or_warns(kind, join, passed, warned, caplog):
    problem = DiffusionProblem(
        with_ends(halves(kind, 2, 3)), 3, dirichlet=["left", "right"], join=join
    )
    assert caplog.text.count("join=True") == warned
    assert effective_permeability(problem) == pytest.approx(passed)


@every_kind
def test_a_matching_mesh_has_nothing_to_join(kind, caplog):
    mesh = shaken(block(kind, 3), 0.03)
    plain = DiffusionProblem(mesh)
    assert not caplog.text
    assert abs(DiffusionProblem(mesh, join=True).matrix - plain.matrix).max() == 0


@every_kind
def test_unfused_parts_that_match_act_as_the_fused_mesh(kind):
    fused = block(kind, 4)
    order = np.argsort(centres(fused)[0] > 0.5, kind="stable")
    apart = unfused(*map(fused.restrict, np.split(order, 2)))
    values = rough(fused)
    whole = DiffusionProblem(fused, values)
    joined = DiffusionProblem(apart, values[order], join=True)
    expected = whole.solve(whole.load(1.0)).reshape(len(order), -1)[order]
    assert joined.solve(joined.load(1.0)) == pytest.approx(expected.ravel(), rel=1e-7, abs=1e-10)


@every_kind
@pytest.mark.parametrize("weighted", [True, False])
def test_linear_pressures_are_exact_with_a_full_tensor(kind, weighted):
    dim = DIMENSIONS[kind]
    mesh = shaken(halves(kind, 3, 4), 0.02)
    problem = DiffusionProblem(mesh, rotated_tensor(dim), weighted=weighted, join=True)
    slope = np.array([1.0, -2.0, 0.5])[:dim]

    def exact(x):
        return np.tensordot(slope, x, 1)

    u = problem.solve(problem.load(dirichlet=exact))
    assert u == pytest.approx(exact(problem.basis.doflocs), abs=1e-8)
    velocity = problem.velocity(problem.flux(u, dirichlet=exact))
    assert abs(velocity.T + rotated_tensor(dim) @ slope).max() < 1e-6


@every_kind
def test_two_rocks_that_meet_at_the_joint_are_in_series(kind):
    mesh = with_ends(halves(kind, 2, 5))
    values = np.where(centres(mesh)[0] < 0.5, 1e-4, 1e3)
    problem = DiffusionProblem(mesh, values, dirichlet=["left", "right"], join=True)
    assert effective_permeability(problem) == pytest.approx(2 / (1e4 + 1e-3), rel=1e-6)


def errors(mesh):
    """The errors in the gradient and in the value, for a pressure that is harmonic."""
    problem = DiffusionProblem(mesh, join=True)
    wave = np.array({2: [5j, 5], 3: [5j, 3, 4]}[mesh.dim()]) / 3

    def exact(x, factor=1):
        return (factor * np.exp(np.tensordot(wave, x, 1))).real

    def in_gradient(w):
        return sum((w.u.grad[axis] - exact(w.x, factor)) ** 2 for axis, factor in enumerate(wave))

    u = problem.basis.interpolate(problem.solve(problem.load(dirichlet=exact), 1e-7))
    forms = in_gradient, lambda w: (w.u - exact(w.x)) ** 2
    return np.sqrt([Functional(form).assemble(problem.basis, u=u) for form in forms])


@pytest.mark.parametrize("kind", [MeshTri, MeshQuad, SLOW_TET, SLOW_HEX])
@pytest.mark.parametrize("joint", ["hanging nodes", "no common vertices"])
def test_convergence_keeps_its_order(kind, joint):
    def mesh(count):
        if joint == "no common vertices":
            return halves(kind, count, 3 * count // 2)
        whole = block(kind, count)
        return hanging(whole, (centres(whole) < 0.5).all(axis=0))

    count = {2: 8, 3: 4}[DIMENSIONS[kind]]
    orders = np.log2(errors(mesh(count)) / errors(mesh(2 * count)))
    assert orders == pytest.approx([1, 2], rel=0.1)


def test_gmsh_parts_that_were_never_fused(tmp_path):
    mesh = shaken(halves(MeshTri, 4, 7), 0.02)
    nodes = [f"{i} {x:.8g} {y:.8g} 0" for i, (x, y) in enumerate(mesh.p.T, 1)]
    parts = 1 + (centres(mesh)[0] > 0.5)
    cells = [
        f"{i} 2 2 {part} {part} {a} {b} {c}"
        for i, (part, a, b, c) in enumerate(zip(parts, *mesh.t + 1, strict=True), 1)
    ]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", len(nodes), *nodes, "$EndNodes"]
    lines += ["$Elements", len(cells), *cells, "$EndElements", ""]
    (tmp_path / "parts.msh").write_text("\n".join(map(str, lines)))
    coarse = with_ends(read_mesh(tmp_path / "parts.msh"))
    rocks = {"region_1": 1.0, "region_2": 3.0}
    problem = DiffusionProblem(refine(coarse, 2), rocks, dirichlet=["left", "right"], join=True)
    space = MultiscaleSpace.compressed(problem, coarse)
    assert effective_permeability(space, tol=1e-5) == pytest.approx(1.5)


@pytest.mark.slow
@every_kind
def test_rings_with_different_polygons_between_them(kind):
    mesh = unfused(ring(kind, 1, 1.5, 24, 2), ring(kind, 1.5, 2, 31, 3, turn=0.1))

    def radius(x):
        return np.hypot(x[0], x[1])

    walls = {"inner": lambda x: radius(x) < 1.01, "outer": lambda x: radius(x) > 1.98}
    problem = DiffusionProblem(mesh.with_boundaries(walls), dirichlet=list(walls), join=True)
    held = {"inner": 1.0}
    flux = problem.flux(problem.solve(problem.load(dirichlet=held)), dirichlet=held)
    assert problem.boundary_flow(flux, "outer") == pytest.approx(2 * np.pi / np.log(2), rel=0.02)


@every_kind
def test_both_fine_solvers(kind):
    problem = rough_halves(kind)
    b = problem.load(1.0, dirichlet=DROP)
    exact = np.linalg.solve(problem.matrix.toarray(), b)
    for method in "direct", "multigrid":
        assert relative_error(problem, problem.solve(b, 1e-7, method=method), exact) < 1e-7


#: Three layers cover the slabs, so the only errors are those of compression and of sampling.
SPACES = {
    "corrected": (partial(MultiscaleSpace.corrected, layers=3), 1e-10),
    "compressed": (partial(MultiscaleSpace.compressed, layers=3), 1e-3),
    "sampled": (MultiscaleSpace.sampled, 0.02),
}


@pytest.mark.parametrize("kind", [MeshTri, SLOW_HEX])
@pytest.mark.parametrize("name", SPACES)
def test_spaces_their_fluxes_and_their_files(kind, name, tmp_path):
    problem = rough_halves(kind)
    build, error = SPACES[name]
    space = build(problem, slabs(problem.mesh))
    b = problem.load(1.0)
    exact = problem.solve(b)
    u = space.galerkin(b)
    assert relative_error(problem, u, exact) < error
    assert relative_error(problem, space.solve(b, 1e-7), exact) < 1e-7
    assert problem.outflow(space.flux(u, 1.0)) == pytest.approx(problem.volumes, rel=1e-7)

    space.save(tmp_path / "joined.dgms")
    loaded = MultiscaleSpace.load(tmp_path / "joined.dgms")
    assert np.array_equal(loaded.problem.connections, problem.connections)
    assert relative_error(problem, loaded.galerkin(b), u) < 1e-9
    assert relative_error(problem, loaded.solve(b, 1e-7), exact) < 1e-7


@pytest.mark.slow
def test_patches_and_updates_reach_across_a_joint_between_coarse_cells():
    coarse = halves(MeshQuad, 4, 5)
    mesh = refine(coarse, 2)
    problem = DiffusionProblem(mesh, rough(mesh, 100), join=True)
    space = MultiscaleSpace.compressed(problem, coarse, 3)
    b = problem.load(1.0)
    assert relative_error(problem, space.galerkin(b), problem.solve(b)) < 1e-3
    changed = problem.coefficient * np.where(abs(centres(mesh)[0] - 0.47) < 0.03, 50, 1)
    fresh = MultiscaleSpace.compressed(DiffusionProblem(mesh, changed, join=True), coarse, 3)
    assert (
        relative_error(fresh.problem, space.updated(changed).galerkin(b), fresh.galerkin(b)) < 1e-6
    )


@every_kind
def test_fluxes_keep_the_facets_order_with_the_overlaps_after_them(kind):
    problem = rough_halves(kind)
    mesh = problem.mesh
    on_facets, extra = np.split(problem.connections, [mesh.nfacets], axis=1)
    assert np.array_equal(on_facets, mesh.f2t)
    side = np.sign(centres(mesh)[0, extra] - 0.5)
    assert (side[0] == -side[1]).all()

    u = problem.solve(problem.load(dirichlet=DROP), 1e-2, method="multigrid")
    flux = problem.flux(u, dirichlet=DROP, conservative=True)
    through = problem.boundary_flow(flux, "right")
    assert abs(problem.outflow(flux)).max() < 1e-9 * through
    assert side[1] @ flux[mesh.nfacets :] == pytest.approx(through)
    assert not flux[mesh.facets_satisfying(lambda x: x[0] == 0.5)].any()


@every_kind
def test_a_tracer_arrives_after_one_pore_volume_on_average(kind):
    mesh = with_ends(halves(kind, 3, 4))
    problem = DiffusionProblem(mesh, dirichlet=["left", "right"], join=True)
    flux = problem.flux(problem.solve(problem.load(dirichlet=DROP)), dirichlet=DROP)
    flood = tracer(problem, flux, dt=0.05, steps=100, porosity=0.25)
    assert 0.05 * (1 - flood.produced[1:]).sum() == pytest.approx(0.25, rel=1e-6)


@pytest.mark.parametrize("kind", [MeshQuad, MeshHex])
def test_faces_that_are_joined_in_part_keep_their_boundary_data(kind):
    shifted = block(kind, 3, lower=(1, 0.41, 0.13), upper=(2, 1.41, 1.13))
    problem = DiffusionProblem(unfused(block(kind, 3), shifted), join=True)

    def exact(x):
        return x[0] - 2 * x[1]

    u = problem.solve(problem.load(dirichlet=exact))
    assert u == pytest.approx(exact(problem.basis.doflocs), abs=1e-8)
