"""Which files a dataset has, and which of them belong together."""
