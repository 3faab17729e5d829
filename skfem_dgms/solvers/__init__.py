"""Solving the fine problem: direct factors and multigrid behind one checked iteration."""
