"""Multiscale spaces: building their bases, and solving in them."""
