"""Arguments to settings, and errors to exit codes."""
