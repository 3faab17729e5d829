"""Where `DiffusionProblem` is imported from until its users follow it."""

from ..problem import DiffusionProblem

__all__ = ["DiffusionProblem"]
