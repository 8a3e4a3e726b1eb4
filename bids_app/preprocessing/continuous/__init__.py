"""From runs to the clean stretches of each state."""
