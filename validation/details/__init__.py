"""Larger and narrower checks, each printed by `make validate ONLY=name`."""
