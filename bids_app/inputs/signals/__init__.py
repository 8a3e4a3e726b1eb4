"""Opens the signal files of a recording as runs."""
