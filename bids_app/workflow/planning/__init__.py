"""What a level will do, worked out before any signal is read."""
