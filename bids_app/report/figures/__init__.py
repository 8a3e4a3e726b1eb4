"""Matplotlib figures and movies. They know nothing of the page."""
