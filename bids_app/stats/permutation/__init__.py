"""Permutation tests: the engine, cluster mass and TFCE."""
