"""False discovery rate and partial conjunction."""
