"""Linear inverses: kernels (sources, 3, rank) that apply to whitened data."""
