"""The facet terms of interior penalty and upwind methods, for any discontinuous basis.

scikit-fem assembles a term on interior facets in four parts, since the trial function u and the
test function v each live on one side and vanish on the other. In each part a jump is then the
function times a sign, and an average the function times a weight. A boundary facet has one side,
so one form serves both kinds of facet.
"""

from copy import copy
from itertools import product

import numpy as np
from skfem import BilinearForm, CellBasis, LinearForm
from skfem.assembly.form.form import FormExtraParams

from ..arrays import Array, Sparse, positive_integer, positive_number
from ..fine.bases import BoundarySide
from ..fine.coefficient import Coefficient
from ..fine.setup import Selection
from ..fine.space import FineSpace
from ..mesh.faces import Faces, boundary_faces
from ..mesh.names import select_facets
from ..mesh.topology import Topology
from .elements import ElementSpace, checked_basis, quadrature_order
from .fields import in_cells

#: What a form finds in ``w`` apart from the user's fields.
_RESERVED = ("x", "n", "idx", "length", "penalty", "weights", "trial", "test")


class FacetTerms:
    """The interior or some boundary facets of a basis, on which to assemble forms.

    A form finds these in ``w``, at the quadrature points:

    - ``w.x``, and the unit normal ``w.n``, which points from side 0 to side 1, or outward;
    - ``w.length``, the smaller cell's measure over the facet's;
    - ``w.penalty``, which is ``penalty`` p^2 d / ``w.length`` for elements of degree p, with d
      the harmonic mean of the two sides' ``coefficient``.

    Parameters
    ----------
    basis : skfem.Basis
        Of a discontinuous element.
    facets : str, list, array or callable, optional
        Boundary facets, by name, index or predicate; or ``True`` for all of them. By default
        the interior facets are meant.
    coefficient : float, array, callable, dict or GridField
        The stiffness that scales the penalty and weights `averages`, as in `at_points`. Of a
        diagonal (dim, n) or full (dim, dim, n) tensor A, n.A n is taken.
    penalty : float
    intorder : int, optional
        The degree of the quadrature. The default is at least 2 p + 2, where scikit-fem has it.

    Examples
    --------
    >>> from skfem import BilinearForm
    >>> from skfem.helpers import dot, grad
    >>> @BilinearForm
    ... def sip(u, v, w):
    ...     jump_u, jump_v = jumps(w, u, v)
    ...     flux_u, flux_v = averages(w, dot(grad(u), w.n), dot(grad(v), w.n))
    ...     return w.penalty * jump_u * jump_v - flux_u * jump_v - flux_v * jump_u
    >>> FacetTerms(problem.basis).assemble(sip).shape
    (4096, 4096)
    """

    def __init__(
        self,
        basis: CellBasis,
        facets: Selection | bool | None = None,
        *,
        coefficient: Coefficient = 1.0,
        penalty: float = 10.0,
        intorder: int | None = None,
    ) -> None:
        self.basis = checked_basis(basis)
        penalty = positive_number(penalty, "penalty", or_zero=True)
        order = quadrature_order(basis) if intorder is None else intorder
        order = positive_integer(order, "intorder")
        fine = ElementSpace(basis, Topology(basis.mesh))
        self._faces = _selected(fine, facets)
        sides = range(len(self._faces.cells)) if len(self._faces) else ()
        self._sides = [BoundarySide(basis, self._faces, side, order) for side in sides]
        if not self._sides:
            return
        self._x = np.asarray(self._sides[0].global_coordinates())
        self._normals = np.asarray(self._sides[0].normals)
        dx = self._sides[0].dx
        thickness = fine.volumes[self._faces.cells].min(axis=0) / dx.sum(axis=1)
        self._length = np.broadcast_to(thickness[:, None], dx.shape)
        d = self._across(self._on_sides(coefficient, "`coefficient`"))
        # Each side is weighted by the other's stiffness, and both alike where neither has any.
        total = d.sum(axis=0)
        self._weights = np.divide(d[::-1], total, out=np.full(d.shape, 1 / len(d)), where=total > 0)
        harmonic_mean = len(d) * self._weights[0] * d[0]
        self._penalty = penalty * max(fine.degree, 1) ** 2 * harmonic_mean / self._length

    def assemble(self, form: BilinearForm | LinearForm, **fields: Coefficient) -> Sparse | Array:
        """Return the matrix (N, N) of a bilinear ``form``, or the vector (N,) of a linear one.

        ``fields`` take the forms of `at_points`, and each side sees its own cell's values. The
        form finds a field c as ``w.trial.c`` on the side of u and ``w.test.c`` on that of v.
        ``w.c`` is the mean of the sides, which is the same in all four parts of a term.

        Examples
        --------
        >>> from skfem import LinearForm
        >>> inflow = LinearForm(lambda v, w: w.g * v)
        >>> print(FacetTerms(problem.basis, True).assemble(inflow, g=2.0).sum().round(9))
        8.0
        """
        if not isinstance(form, BilinearForm | LinearForm):
            raise TypeError(
                f"`form` must be a BilinearForm or a LinearForm, not {type(form).__name__}. "
                "Decorate the function with one of these."
            )
        if taken := sorted(fields.keys() & _RESERVED):
            raise ValueError(f"The name `w.{taken[0]}` is taken; give that field another.")
        functions = 2 if isinstance(form, BilinearForm) else 1
        size = self.basis.N
        total = Sparse((size, size)) if functions == 2 else np.zeros(size)
        if not self._sides:
            return total
        values = {name: self._on_sides(given, f"`{name}`") for name, given in fields.items()}
        shared = {name: both.mean(axis=0) for name, both in values.items()}
        shared |= {"x": self._x, "n": self._normals, "length": self._length}
        shared |= {"penalty": self._penalty, "weights": self._weights}
        on_side = [
            FormExtraParams({name: both[side] for name, both in values.items()})
            for side in range(len(self._sides))
        ]
        for sides in product(range(len(self._sides)), repeat=functions):
            w = FormExtraParams(shared, idx=sides, trial=on_side[sides[0]], test=on_side[sides[-1]])
            total = total + _given(form, w).assemble(*(self._sides[side] for side in sides))
        return total

    def _on_sides(self, given: Coefficient, what: str) -> Array:
        """Return a field's values (sides, ..., m, q)."""
        mesh = self.basis.mesh
        return np.array([in_cells(mesh, given, row, self._x, what) for row in self._faces.cells])

    def _across(self, coefficient: Array) -> Array:
        """Return n.A n (sides, m, q) for a scalar, diagonal or full A."""
        n = self._normals
        shape = coefficient.shape[1:-2]
        if shape == (len(n), len(n)):
            coefficient = np.einsum("sijmq,imq,jmq->smq", coefficient, n, n)
        elif shape == (len(n),):
            coefficient = np.einsum("simq,imq->smq", coefficient, n**2)
        elif shape:
            raise ValueError(
                f"`coefficient` has values of shape {shape}; give a number, ({len(n)},) or "
                f"({len(n)}, {len(n)}) for each cell. For elasticity, give lambda + 2 mu."
            )
        if (coefficient < 0).any():
            raise ValueError("`coefficient` is negative on a facet; it must be zero or more.")
        return coefficient


def jumps(w: FormExtraParams, *values: Array) -> Array | tuple[Array, ...]:
    """Return the jumps, side 0 less side 1, within a form that `FacetTerms` assembles.

    Give a value of u and one of v in a bilinear form, and one of v in a linear form. On the
    boundary the jump is the value itself.

    Examples
    --------
    >>> from skfem import BilinearForm
    >>> penalty = BilinearForm(lambda u, v, w: np.multiply(*jumps(w, u, v)))
    >>> x = problem.basis.doflocs[0]
    >>> np.allclose(FacetTerms(problem.basis).assemble(penalty) @ x, 0)
    True
    """
    return _each([-value if side else value for side, value in _with_sides(w, values)])


def averages(w: FormExtraParams, *values: Array) -> Array | tuple[Array, ...]:
    """Return the weighted averages of ``values``, which are given as to `jumps`.

    Each side's weight is the other side's share of the coefficient, which keeps the method
    stable at any contrast. On the boundary the average is the value itself.

    Examples
    --------
    >>> from skfem import LinearForm
    >>> mean = LinearForm(lambda v, w: averages(w, v))
    >>> print(FacetTerms(problem.basis).assemble(mean).sum().round(9))
    62.0
    """
    return _each([w.weights[side] * value for side, value in _with_sides(w, values)])


def upwind(w: FormExtraParams, speed: Array, u: Array) -> Array:
    """Return ``speed`` times u on the side that the flow comes from, within a bilinear form.

    ``speed`` is the velocity along ``w.n``. Where the flow enters the domain the result is zero,
    and the data there belong in the load.

    Examples
    --------
    >>> from skfem import BilinearForm
    >>> outflow = BilinearForm(lambda u, v, w: upwind(w, w.n[0], u) * jumps(w, u, v)[1])
    >>> print(FacetTerms(problem.basis, True).assemble(outflow).sum().round(9))
    1.0
    """
    (side, _), _ = _with_sides(w, (u, u))
    return (np.minimum(speed, 0) if side else np.maximum(speed, 0)) * u


def _with_sides(w: FormExtraParams, values: tuple[Array, ...]) -> list[tuple[int, Array]]:
    if not isinstance(w, FormExtraParams) or "weights" not in w:
        raise TypeError("Give the form's `w` first, and assemble it by `FacetTerms.assemble`.")
    if len(values) != len(w.idx):
        raise TypeError(
            "Give `jumps` and `averages` a value of u and one of v in a bilinear form, and one of "
            "v in a linear form. `upwind` is for bilinear forms."
        )
    return list(zip(w.idx, values, strict=True))


def _each(values: list[Array]) -> Array | tuple[Array, ...]:
    return values[0] if len(values) == 1 else tuple(values)


def _given(form: BilinearForm | LinearForm, w: FormExtraParams) -> BilinearForm | LinearForm:
    """Return ``form`` with this ``w``, which holds more than scikit-fem would pass on."""
    bound = copy(form)
    bound.form = lambda *arguments: form.form(*arguments[:-1], w)
    return bound


def _selected(fine: FineSpace, facets: Selection | bool | None) -> Faces:
    topology = fine.topology
    if facets is None:
        return topology.interior
    boundary = topology.boundary
    chosen = boundary if facets is True else select_facets(fine.mesh, facets, boundary)
    if (inner := np.setdiff1d(chosen, boundary)).size:
        raise ValueError(
            f"Facet {inner[0]} lies between two cells. Select boundary facets, or give no "
            "`facets` for all the interior ones."
        )
    return boundary_faces(fine.mesh, chosen)
