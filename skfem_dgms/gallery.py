"""Model fields and problems, for examples, tests and benchmarks."""

from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter
from skfem import Mesh

from .arrays import Array, positive_integer, positive_number
from .mesh.grid import GridField
from .problem import DiffusionProblem


def channels(
    shape: tuple[int, ...] = (192, 128), contrast: float = 1e6, seed: int = 0
) -> GridField:
    """Return a random field of winding channels along x, in a rough background.

    Parameters
    ----------
    shape : (nx, ny) or (nx, ny, nz)
        The cells, which have size one.
    contrast : float
        The largest value over the smallest.
    seed : int

    Examples
    --------
    >>> field = channels((30, 20))
    >>> round(field.values.max() / field.values.min())
    1000000
    """
    shape = tuple(positive_integer(size, "shape") for size in shape)
    if len(shape) not in (2, 3) or min(shape) < 2:
        raise ValueError(f"`shape` must be two or three sizes of at least 2, not {shape}.")
    rng = np.random.default_rng(seed)

    def noise(*lengths: float) -> Array:
        smooth = gaussian_filter(rng.standard_normal(shape), lengths[: len(shape)], mode="wrap")
        return (smooth - smooth.mean()) / smooth.std()

    # A smooth random function is near zero along winding bands.
    exponent = 0.7 * noise(2.5, 1.2, 1.0) + 4.0 * (abs(noise(16.0, 5.0, 2.0)) < 0.3)
    exponent = (exponent - exponent.min()) / np.ptp(exponent) - 0.5
    return GridField(positive_number(contrast, "contrast") ** exponent, shape)


def lshape_mesh(n: int) -> Mesh:
    """Return the unit square less its lower right quadrant, in squares of side 1 / ``n``.

    Its boundary ``"neumann"`` is y = 0 and x = 1, and ``"dirichlet"`` is the rest.

    Examples
    --------
    >>> lshape_mesh(4).nelements
    12
    """
    if positive_integer(n, "n") % 2:
        raise ValueError(f"`n` must be even, not {n}.")
    values = np.ones((n, n))
    values[n // 2 :, : n // 2] = 0
    mesh = GridField(values, (1, 1)).mesh()
    free = np.union1d(mesh.boundaries["bottom"], mesh.boundaries["right"])
    held = np.setdiff1d(mesh.boundary_facets(), free)
    return mesh.with_boundaries({"neumann": free, "dirichlet": held})


def lshape(n: int, coefficient: Any = "A1", **options: Any) -> tuple[DiffusionProblem, Array]:
    """Return the problem of Elfverson et al. on `lshape_mesh`, and its load.

    The source is 1 + cos(2 pi x) cos(2 pi y), and the coefficient is constant on a 64 x 64 grid.

    Parameters
    ----------
    n : int
    coefficient : "A1", "A2" or GridField
        One; stripes of 1 and 0.01; or, for A3, the lower 60 x 64 cells of a field such as
        SPE10's layer 64.
    **options
        For `DiffusionProblem`.

    Examples
    --------
    >>> problem, b = lshape(64, "A2")
    >>> round(problem.energy_norm(problem.solve(b)), 5)
    0.43639
    """
    index = np.arange(64)
    if isinstance(coefficient, GridField):
        values = coefficient.values
        if values.ndim != 2 or values.shape[0] < 60 or values.shape[1] < 64:
            raise ValueError(
                f"A3 needs a scalar layer of 60 x 64 cells or more, not {values.shape}."
            )
        values = values[index * 60 // 64, :64]
    elif coefficient in ("A1", "A2"):
        stripes = np.where((index % 2 == 1) & (coefficient == "A2"), 0.01, 1.0)
        values = np.outer(stripes, np.ones(64))
    else:
        raise ValueError(f"Give 'A1', 'A2' or a GridField for A3, not {coefficient!r}.")
    problem = DiffusionProblem(lshape_mesh(n), GridField(values), dirichlet="dirichlet", **options)
    return problem, problem.load(lambda x: 1 + np.cos(2 * np.pi * x[0]) * np.cos(2 * np.pi * x[1]))
