"""From runs to epochs."""
