"""The events of a run: their table, names and onsets."""
