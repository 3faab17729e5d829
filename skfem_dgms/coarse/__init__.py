"""Coarse cells: finding or forming them, their polynomials, patches and separators."""
