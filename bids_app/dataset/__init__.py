"""Finds and reads BIDS, names and writes derivatives."""
