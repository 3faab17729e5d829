"""Writers of decks, and measures of a model, independent of the readers."""

import numpy as np

from skfem_dgms import read_model

BOX = np.array([120.0, 80.0, 30.0])
TOP = 1000.0


def array(name, values):
    """A keyword with values that are indexed [i, j, k]."""
    return f"{name}\n{' '.join(map(repr, np.ravel(values, order='F').tolist()))} /\n"


def blocks(shape, sizes=(10, 10, 2), permeability=100):
    """A Cartesian deck."""
    n = np.prod(shape)
    values = zip(("DX", "DY", "DZ", "PERMX", "PORO"), (*sizes, permeability, 0.2), strict=True)
    text = "".join(f"{name}\n{n}*{value} /\n" for name, value in values)
    return "DIMENS\n{} {} {} /\n".format(*shape) + text + f"TOPS\n{n // shape[2]}*{TOP} /\n"


def corner_points(tops, bottoms, depths):
    """A grid from its pillars' ends (3, nx + 1, ny + 1), and depths [i, j, k, a, b, c]."""
    shape = "SPECGRID\n{} {} {} 1 F /\n".format(*depths.shape[:3])
    coord = array("COORD", np.concatenate([tops, bottoms]))
    return shape + coord + array("ZCORN", depths.transpose(3, 0, 4, 1, 5, 2))


def displaced_blocks(seed=0, shape=(6, 4, 5), pillars="upright", throw=0.3):
    """The pillars and depths of `BOX`, cut by faults whose throw changes sign.

    The layers of each block of 2 x 2 columns have their own dip, and end at the box's top and
    base. Pillars are "upright", "fanned" within plane walls, or "skew".
    """
    rng = np.random.default_rng(seed)
    nx, ny, nz = shape
    i, j, k, a, b, c = np.indices((*shape, 2, 2, 2))
    shift, along_i, along_j = rng.uniform(-throw, throw, (3, nx, ny))[:, i // 2, j // 2]
    moved = shift / 2 + along_i * (i % 2 + a - 1) + along_j * (j % 2 + b - 1)
    level = np.where((k + c) % nz == 0, (k + c) / nz, ((k + c) / nz + moved).clip(0, 1))

    plan = np.indices((nx + 1, ny + 1)).astype(float)
    ends = []
    for depth in TOP, TOP + BOX[2]:
        lean = rng.uniform(-0.2, 0.2, plan.shape) * (pillars != "upright")
        if pillars == "fanned":
            lean = np.array(np.broadcast_arrays(lean[0, :, :1], lean[1, :1, :]))
        lean[0, [0, -1]] = lean[1, :, [0, -1]] = 0
        xy = (plan + lean) * (BOX[:2] / [nx, ny])[:, None, None]
        ends.append(np.concatenate([xy, np.full_like(xy[:1], depth)]))
    return *ends, TOP + BOX[2] * level


def model_of(folder, text, **options):
    (folder / "model.data").write_text(text)
    return read_model(folder / "model.data", **options)


def connections(model):
    """The multiplier between each two connected cells, by their numbers in the whole grid."""
    numbers = np.ravel_multi_index(model.index, model.shape, order="F")
    pairs = np.concatenate([model.mesh.f2t, model.overlaps.cells], axis=1)
    return {
        tuple(sorted(numbers[pair].tolist())): multiplier
        for pair, multiplier in zip(pairs.T, model.multipliers.tolist(), strict=True)
        if pair.min() >= 0
    }


def flow(model, axis, **options):
    """The flow for a unit drop along an axis."""
    heads = {f"{'ijk'[axis]}min": 1.0, f"{'ijk'[axis]}max": 0.0}
    problem = model.problem(dirichlet=list(heads), **options)
    flux = problem.flux(problem.solve(problem.load(dirichlet=heads)), dirichlet=heads)
    return problem.boundary_flow(flux, f"{'ijk'[axis]}max")
