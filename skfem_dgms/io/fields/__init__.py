"""Permeability files: matrices, CSV, NumPy arrays, SPE10's flat file, GSLIB and Eclipse decks."""

from .read import read_field

__all__ = ["read_field"]
