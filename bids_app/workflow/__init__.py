"""Plans the steps, skips those that are up to date, and runs the rest."""
