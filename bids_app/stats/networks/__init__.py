"""Consistent networks and their density."""
