"""Meshes: cell types, refinement, named parts, point location and Cartesian fields."""
