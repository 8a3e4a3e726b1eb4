"""Puts each report together from its steps' files."""
