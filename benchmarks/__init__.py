"""Speed, memory and long simulations: `make benchmark` and `make validate`."""
