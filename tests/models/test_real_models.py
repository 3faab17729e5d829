"""Public models against the facts that their index records."""

import json
import re

import meshio
import numpy as np
import pytest
import resfo

from skfem_dgms import MultiscaleSpace, effective_permeability, read_model, solve_wells
from skfem_dgms.cli import main

from ..cases import relative_error
from .decks import connections

SMALL = ["simpleb8.grdecl", "E300_BO.EGRID", "SPE1CASE1.DATA"]
LARGE = ["Hummocky.grdecl", "SPE9_CP.DATA", "REEK.EGRID"]
MODELS = SMALL + LARGE


def facts_of(data, name):
    entries = json.loads((data / "index.json").read_text())
    return next(entry["facts"] for entry in entries if entry["file"] == f"models/{name}")


@pytest.mark.parametrize("name", MODELS)
def test_indexed_cells(data, name):
    facts = facts_of(data, name)
    model = read_model(data / "models" / name)
    assert list(model.shape) == facts.get("shape", [4, 2, 3])
    assert model.mesh.nelements == facts.get("cells_with_volume", facts["active"])
    assert len(model.wells) == facts.get("wells", 2 if name.startswith("SPE1") else 0)
    if "PERMX_sum" in facts:
        assert model.permeability[0].sum() == pytest.approx(facts["PERMX_sum"])


def test_properties_from_the_init_file(data):
    facts = facts_of(data, "E300_BO.INIT")
    model = read_model(data / "models/E300_BO.EGRID")
    assert model.permeability.sum(axis=1) == pytest.approx([facts[f"PERM{a}_sum"] for a in "XYZ"])
    assert model.porosity @ model.problem().volumes == pytest.approx(facts["pore_volume"], rel=1e-5)


@pytest.mark.parametrize("name", MODELS)
def test_volume_and_solves(data, name):
    model = read_model(data / "models" / name)
    problem = model.problem(dirichlet=["imin", "imax"])
    volume = facts_of(data, name).get("bulk_volume", 1e10)  # SPE1 is 10,000 x 10,000 x 100
    assert problem.volumes.sum() == pytest.approx(volume, rel=2e-5)
    b = problem.load(dirichlet={"imin": 1.0})
    fine = problem.solve(b)
    assert relative_error(problem, problem.solve(b, 1e-6, method="multigrid"), fine) < 1e-6
    space = MultiscaleSpace.sampled(problem, model.partition(8), 8)
    assert relative_error(problem, space.solve(b, 1e-6), fine) < 1e-6


def test_reek_has_the_connections_of_its_file(data):
    path = data / "models/REEK.EGRID"
    arrays = {name.strip(): values for name, values in resfo.read(path)}
    listed = {tuple(sorted(pair)) for pair in np.transpose([arrays["NNC1"], arrays["NNC2"]]) - 1}
    model = read_model(path)
    found = {(a, b) for a, b in connections(model) if b - a not in (1, 40, 40 * 64)}
    assert len(listed) == 2874
    assert listed <= found
    assert len(found) == 2944  # as many as OPM Flow finds on this grid with uniform rock

    overlaps = model.overlaps
    areas = np.bincount(overlaps.owner, np.linalg.norm(overlaps.areas, axis=0).sum(axis=1))
    pairs = np.ravel_multi_index(model.index, model.shape, order="F")[overlaps.cells]
    unlisted = found - listed
    is_unlisted = [tuple(sorted(pair)) in unlisted for pair in pairs.T]
    assert areas[is_unlisted].sum() < 0.002 * areas.sum()


@pytest.mark.parametrize("axis", range(3))
def test_hummocky_is_one_body(data, axis):
    facts = facts_of(data, "Hummocky.grdecl")
    model = read_model(data / "models/Hummocky.grdecl")
    assert not model.partition(100).any()
    problem = model.problem(dirichlet=["ijk"[axis] + end for end in ("min", "max")])
    lowest = 0.97 * facts["effective_published_by_opm"][axis]
    highest = 1.01 * facts["effective_upper_bound_by_continuous_q1"][axis]
    assert lowest < effective_permeability(problem) < highest


def test_spe9_runs_with_its_wells(data):
    model = read_model(data / "models/SPE9_CP.DATA")
    assert [well.rate for well in model.first_controls.values()] == [5000] + [-1500] * 25
    assert [len(well.completions) for well in model.wells.values()] == [5] + [3] * 25
    flow = solve_wells(model.problem(viscosity=1), model.wells)
    assert flow.rates[1:].sum() == pytest.approx(-5000)
    assert (flow.rates[1:] < 0).all()
    assert 1000 < flow.pressures[0] < 4000


@pytest.mark.parametrize("name", MODELS)
def test_from_the_file_to_a_vtu(data, name, tmp_path, capsys):
    path = data / "models" / name
    assert main([str(path), "--verify", "-o", str(tmp_path / "flow.vtu")]) == 0
    assert float(re.search(r"true error: (\S+)", capsys.readouterr().out)[1]) < 1e-3
    mesh = read_model(path).mesh
    written = meshio.read(tmp_path / "flow.vtu")
    centres = written.points[written.cells[0].data].mean(axis=1)
    assert pytest.approx(mesh.p[:, mesh.t].mean(axis=1), rel=1e-12, abs=1e-12) == centres.T
