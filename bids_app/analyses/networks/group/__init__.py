"""The group level of `networks`."""
