"""The steps that all analyses stand on. Each runs when first needed."""
