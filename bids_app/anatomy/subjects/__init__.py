"""A head with its brain: a template's or a participant's."""
