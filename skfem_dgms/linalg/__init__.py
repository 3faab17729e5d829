"""Linear algebra on plain arrays: dense fronts, sparse factors and conjugate gradients."""
