"""Compare the true errors of SIP, two-point volumes and continuous Q1 on the same cells.

python examples/benchmarks/discretizations.py model2.npz

The measure is the effective permeability along y. Two-point volumes give too little and
continuous elements too much, so the two on a much finer mesh enclose the true value.
"""

import sys

import numpy as np
from measure import table
from peers import superlu
from skfem import Basis, BilinearForm, ElementQuad1, condense
from skfem.helpers import dot, grad
from two_point import TwoPoint

from skfem_dgms import DiffusionProblem, GridField, effective_permeability, read_field

PENALTIES = 100, 10, 4, 2


def refined(field, factor):
    return GridField(np.kron(field.values, np.ones((factor, factor))), field.extent)


def two_point(field):
    scheme = TwoPoint(field)
    return scheme.permeability(superlu(scheme.matrix).solve(scheme.load))


def continuous(field):
    basis = Basis(field.mesh(), ElementQuad1(), intorder=2)
    form = BilinearForm(lambda u, v, w: w.k * dot(grad(u), grad(v)))
    matrix = form.assemble(basis, k=np.repeat(field.values.reshape(-1, 1), basis.dx.shape[1], 1))
    u = basis.zeros()
    u[basis.get_dofs("top")] = 1
    inner, load, _, free = condense(matrix, x=u, D=basis.get_dofs({"bottom", "top"}))
    u[free] = superlu(inner).solve(load)
    return u @ matrix @ u * field.extent[1] / field.extent[0]


def sip(field, penalty):
    problem = DiffusionProblem(field.mesh(), field, dirichlet=["bottom", "top"], penalty=penalty)
    return effective_permeability(problem)


def enclosed(field, factor):
    """Return the value that refinement tends to, and the finest lower and upper bounds.

    The errors of both bounds shrink at about the same rate, so the limit is where their gap closes.
    """
    (low, high), (lower, upper) = (
        (two_point(fine), continuous(fine))
        for fine in (refined(field, factor // 2), refined(field, factor))
    )
    share = (lower - low) / (lower - low + high - upper)
    return lower + share * (upper - lower), lower, upper


def errors(field, true):
    """Return each scheme's relative error, as text."""
    found = {"two-point": two_point(field), "continuous Q1": continuous(field)}
    found |= {f"SIP, penalty {penalty}": sip(field, penalty) for penalty in PENALTIES}
    return {name: f"{value / true - 1:+.1%}" for name, value in found.items()}


def main(layers, factor=8):
    rows = []
    for name, field in layers.items():
        true, lower, upper = enclosed(field, factor)
        row = {"field": name, "true": f"{true:.4g} ({lower:.4g} to {upper:.4g})"}
        rows.append(row | errors(field, true))
    # By duality, a square checkerboard has the geometric mean of its two values.
    board = refined(GridField([[1.0, 1e4], [1e4, 1.0]], (1, 1)), 32)
    rows.append({"field": "2 x 2 checkerboard", "true": "100"} | errors(board, 100))
    table("Errors of the effective permeability", rows)
    return rows


if __name__ == "__main__":
    model = read_field(sys.argv[1], name="kx").with_extent((1200, 2200, 170))
    main({f"layer {k}": model.layer(k - 1) for k in (10, 64, 85)})
