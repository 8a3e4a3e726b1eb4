"""Rigid, scaled and warped fits of a head to points."""
