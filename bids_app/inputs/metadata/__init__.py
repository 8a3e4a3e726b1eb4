"""What the tables say of each trial, whether it was cut here or elsewhere."""
