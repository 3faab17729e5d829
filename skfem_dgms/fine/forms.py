"""The symmetric interior penalty (SIP) method, as scikit-fem forms.

``w.conormal[i]`` is A n on side i, times that side's weight in the average, with n pointing
from side 0 to side 1. ``w.s`` is the penalty s_e. ``w.idx`` holds the sides of u and v.
"""

from typing import Any

from skfem import BilinearForm, LinearForm
from skfem.helpers import dot, grad, jump, mul


@BilinearForm
def cell_form(u: Any, v: Any, w: Any) -> Any:
    return dot(mul(w.A, grad(u)), grad(v))


@BilinearForm
def interior_form(u: Any, v: Any, w: Any) -> Any:
    jump_u, jump_v = jump(w, u, v)
    flux_u = dot(w.conormal[w.idx[0]], grad(u))
    flux_v = dot(w.conormal[w.idx[1]], grad(v))
    return w.s * jump_u * jump_v - flux_u * jump_v - flux_v * jump_u


@BilinearForm
def boundary_form(u: Any, v: Any, w: Any) -> Any:
    return w.s * u * v - dot(w.conormal[0], grad(u)) * v - dot(w.conormal[0], grad(v)) * u


@BilinearForm
def mass_form(u: Any, v: Any, w: Any) -> Any:
    return u * v


@LinearForm
def source_form(v: Any, w: Any) -> Any:
    return w.f * v


@LinearForm
def dirichlet_form(v: Any, w: Any) -> Any:
    return w.g * (w.s * v - dot(w.conormal[0], grad(v)))


@LinearForm
def gradient_form(v: Any, w: Any) -> Any:
    return dot(w.field, grad(v))


def local_matrices(form: BilinearForm, trial: Any, test: Any, **parameters: Any) -> Any:
    """Return a form's matrix (m, test, trial) on each cell or face of the bases."""
    data = form.elemental(trial, test, **parameters).data
    return data.reshape(trial.Nbfun, test.Nbfun, -1).T


def local_vectors(form: LinearForm, test: Any, **parameters: Any) -> Any:
    """Return a form's vector (m, test) on each cell or face of the basis."""
    return form.elemental(test, **parameters).data.reshape(test.Nbfun, -1).T
