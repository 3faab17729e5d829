"""The symmetric interior penalty (SIP) method, as scikit-fem forms.

``w.conormal[i]`` is A n on side i, times that side's weight in the average, with n pointing
from side 0 to side 1. ``w.s`` is the penalty s_e. ``w.idx`` holds the sides of u and v.
On a Robin face, and on one with a multiplier, the weights are zero and ``w.s`` is the conductance.
"""

from skfem import BilinearForm, LinearForm
from skfem.assembly.form.form import FormExtraParams
from skfem.element import DiscreteField
from skfem.helpers import dot, grad, jump, mul

from ..arrays import Array


@BilinearForm
def cell_form(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> Array:
    return dot(mul(w.A, grad(u)), grad(v)) + w.c * u * v


@BilinearForm
def interior_form(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> Array:
    jump_u, jump_v = jump(w, u, v)
    flux_u = dot(w.conormal[w.idx[0]], grad(u))
    flux_v = dot(w.conormal[w.idx[1]], grad(v))
    return w.s * jump_u * jump_v - flux_u * jump_v - flux_v * jump_u


@BilinearForm
def boundary_form(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> Array:
    return w.s * u * v - dot(w.conormal[0], grad(u)) * v - dot(w.conormal[0], grad(v)) * u


@LinearForm
def source_form(v: DiscreteField, w: FormExtraParams) -> Array:
    return w.f * v


@LinearForm
def boundary_data_form(v: DiscreteField, w: FormExtraParams) -> Array:
    return w.g * (w.s * v - dot(w.conormal[0], grad(v)))
