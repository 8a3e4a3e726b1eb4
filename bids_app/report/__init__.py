"""Figures and HTML pages. Knows no analysis by name."""
