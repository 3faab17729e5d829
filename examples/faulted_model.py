"""A dome of sands and shales, cut by a fault: from a deck to the flow between its two wells."""

import tempfile
from pathlib import Path

import numpy as np

from skfem_dgms import plot_panels, read_model, save_vtk, solve_wells

NX, NY, NZ = 16, 12, 6
FAULT = 8  # the fault follows the pillars after this column of cells
SCHEDULE = f"""\
SCHEDULE
WELSPECS
 INJECTOR G 3 4 /
 PRODUCER G {NX - 2} {NY - 3} /
/
COMPDAT
 '*' 2* 1 {NZ} OPEN 2* 0.2 /
/
WCONINJE
 INJECTOR WATER OPEN BHP 2* 260 /
/
WCONPROD
 PRODUCER OPEN BHP 5* 200 /
/
"""


def keyword(name, values):
    """Values [i, j, k] as a deck lists them, with i running fastest."""
    return f"{name}\n{' '.join(f'{value:.3f}' for value in np.ravel(values, order='F'))} /\n"


def deck(fault_multiplier):
    """The text of the deck. The pillars lean, and the throw changes sign along the fault."""
    x, y = 50.0 * np.indices((NX + 1, NY + 1))
    top, bottom = np.full_like(x, 1950), np.full_like(x, 2100)
    pillars = [x - 30, y, top, x + 30, y, bottom]

    a, i, b, j, c, k = np.indices((2, NX, 2, NY, 2, NZ))  # a cell's two ends, and its index
    east = (i + a) / NX - 0.5
    north = (j + b) / NY - 0.5
    dome = 2000 + 60 * (east**2 + north**2)
    throw = np.where(i >= FAULT, 6 - 36 * north, 0)
    corners = dome + throw + 5 * (k + c)

    layers = np.array([400, 150, 2, 600, 5, 250])  # mD
    scatter = np.random.default_rng(0).lognormal(sigma=0.4, size=(NX, NY, NZ))
    return (
        f"METRIC\nDIMENS\n{NX} {NY} {NZ} /\n"
        + keyword("COORD", pillars)
        + keyword("ZCORN", corners)
        + keyword("PERMX", layers * scatter)
        + "COPY\n PERMX PERMY /\n PERMX PERMZ /\n/\nMULTIPLY\n PERMZ 0.1 /\n/\n"
        + f"FAULTS\n MAIN {FAULT} {FAULT} 1 {NY} 1 {NZ} X /\n/\n"
        + f"MULTFLT\n MAIN {fault_multiplier} /\n/\n"
        + SCHEDULE
    )


rates = {}  # m^3 a day, by the fault's multiplier
for multiplier in 0, 1, 0.05:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "DOME.DATA").write_text(deck(multiplier))
        model = read_model(Path(folder, "DOME.DATA"))
    problem = model.problem(viscosity=0.5)
    flow = solve_wells(problem, model.wells)
    rates[multiplier] = flow.rates[0]

if __name__ == "__main__":
    print(model)
    for multiplier, rate in sorted(rates.items()):
        print(f"fault multiplier {multiplier:g}: {rate:.0f} m^3 a day")
    save_vtk("faulted_model.vtu", problem.basis, pressure=flow.u, permeability=model.permeability)
    panels = {"PERMX (mD)": model.permeability[0], "pressure (bar)": flow.u}
    colours = {"PERMX (mD)": "viridis", "pressure (bar)": "coolwarm"}
    plot_panels(
        problem.basis,
        panels,
        log=["PERMX (mD)"],
        cmap=colours,
        exaggeration=4,
        path="faulted_model.png",
    )
