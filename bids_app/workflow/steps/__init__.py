"""The pipeline, in its order. A step runs when a later one first needs it."""
