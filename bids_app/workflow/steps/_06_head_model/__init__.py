"""Chooses the anatomy, fits it to the sensors, and gives the forward models."""
