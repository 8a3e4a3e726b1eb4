"""What the group steps of all analyses share."""
