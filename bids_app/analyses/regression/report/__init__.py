"""The report sections and methods text of `regression`."""
