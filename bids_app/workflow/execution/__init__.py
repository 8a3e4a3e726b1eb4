"""Where the work runs, and within what limits."""
