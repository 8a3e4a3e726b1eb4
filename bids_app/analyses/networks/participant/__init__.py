"""The participant level of `networks`."""
