"""Removes sensor noise, interference and head movement from raw runs."""
