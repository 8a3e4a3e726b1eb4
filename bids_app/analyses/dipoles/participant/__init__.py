"""The participant level of `dipoles`."""
