"""The participant level of `regression`."""
