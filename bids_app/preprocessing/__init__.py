"""From opened runs to clean trials and their whitener."""
