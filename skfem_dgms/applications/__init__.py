"""The work that a space is for: wells, upscaling, time steps, eigenvalues and transport."""
