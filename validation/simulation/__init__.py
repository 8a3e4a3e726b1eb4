"""Studies with known answers that only the tests and the validation need."""
