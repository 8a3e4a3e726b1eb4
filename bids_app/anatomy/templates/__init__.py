"""The template head and brain, and the source spaces of maps."""
