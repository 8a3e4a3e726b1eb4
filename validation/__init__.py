"""The evidence for every analysis, in one table: `make validate`."""
