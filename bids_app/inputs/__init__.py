"""Finds and reads BIDS datasets. Nothing here writes."""
