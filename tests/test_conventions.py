"""What holds for all calls alike: the error for a missing file, and the switches for bars."""

import sys

import pytest

import skfem_dgms as dg
from skfem_dgms.runtime import progress


@pytest.mark.parametrize(
    "read",
    [
        dg.read_field,
        dg.read_model,
        dg.read_mesh,
        lambda path: dg.read_cell_data(path, "k"),
        dg.MultiscaleSpace.load,
    ],
)
def test_a_missing_file_raises_one_kind_of_error(read, tmp_path):
    with pytest.raises(dg.MissingFileError, match="no such file") as caught:
        read(tmp_path / "absent.msh")
    assert isinstance(caught.value, FileNotFoundError)
    assert isinstance(caught.value, ValueError)


@pytest.fixture
def bars(monkeypatch):
    """The descriptions of the bars that a notebook would show."""
    shown = []
    tqdm = progress.tqdm

    def record(disable, **options):
        if not disable:
            shown.append(options["desc"])
        return tqdm(disable=True, **options)

    monkeypatch.setattr(progress, "tqdm", record)
    monkeypatch.setitem(sys.modules, "ipykernel", sys)
    return shown


def make_problem():
    field = dg.gallery.channels((12, 8), 100)
    return dg.DiffusionProblem(field.mesh(), field, dirichlet=["left", "right"])


def applications(solver, b):
    dg.solve_wells(solver, [dg.Well((5.5, 4.5), pressure=1.0, radius=0.01)])
    dg.effective_permeability(solver)
    dg.eigenpairs(solver, 1)
    dg.diffuse(solver, 1.0, 3, b)


def test_a_quiet_space_is_quiet_in_its_applications(bars):
    problem = make_problem()
    b = problem.load(1.0)
    bars.clear()
    applications(dg.MultiscaleSpace.sampled(problem, 4, 8, progress=False), b)
    assert bars == []


def test_one_switch_hides_every_bar(bars, tmp_path):
    def work():
        problem = make_problem()
        b = problem.load(1.0)
        applications(problem, b)
        u = dg.MultiscaleSpace.compressed(problem, 4).solve(b)
        dg.save_vtk(tmp_path / "u.vtu", problem.basis, u=u)

    with dg.show_progress(False):
        work()
    assert bars == []
    work()
    assert {"wells", "correctors", "writing"} <= set(bars)
