"""The output format: names, files, sidecars and records."""
