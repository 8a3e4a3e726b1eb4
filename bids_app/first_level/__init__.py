"""What the participant steps of all analyses share."""
