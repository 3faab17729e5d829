"""The three ways to take time steps: on the fine mesh, in a Krylov basis, and in a space."""
