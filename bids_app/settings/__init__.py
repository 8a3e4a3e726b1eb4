"""The parts of the settings that all analyses share. Importing them loads no heavy library."""
