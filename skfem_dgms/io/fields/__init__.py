"""Permeability files: tables, NumPy arrays, GSLIB, MODFLOW, rasters and Eclipse decks."""

from .read import read_field

__all__ = ["read_field"]
