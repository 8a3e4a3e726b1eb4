"""The group level of `regression`."""
