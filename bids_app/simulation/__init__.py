"""Studies with known answers: the demo's, and the parts that the validation builds others from."""
