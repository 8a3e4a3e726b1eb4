"""The group level of `dipoles`."""
