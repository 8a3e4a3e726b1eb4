"""The template head, its fit to a participant, and forward models."""
