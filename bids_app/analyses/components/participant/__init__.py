"""The participant level of `components`."""
