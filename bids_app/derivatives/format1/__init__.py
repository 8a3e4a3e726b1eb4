"""Reads the records of format 1 as today's. No other code knows that there was such a format."""
