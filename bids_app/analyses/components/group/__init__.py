"""The group level of `components`."""
