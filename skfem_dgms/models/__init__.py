"""Reservoir models, from their files to a fine problem."""

from .model import Model, read_model

__all__ = ["Model", "read_model"]
