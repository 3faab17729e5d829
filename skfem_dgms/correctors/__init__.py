"""Correctors by shared elimination: arrays in, arrays out, and no scikit-fem."""
