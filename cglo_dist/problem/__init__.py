"""What is optimized: the variables, their constraints, and the statistic of the outputs."""
