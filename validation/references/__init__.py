"""The independent side of comparisons, for the tests, the benchmarks and the validation."""
