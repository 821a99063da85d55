"""Random noisy problems with known optima, on which searches are tuned and compared."""
