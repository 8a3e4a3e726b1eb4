"""Brings a head and the sensors together."""
