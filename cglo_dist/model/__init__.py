"""Array maths: kernels, Gaussian processes, regions and noise. No I/O, no Ray."""
