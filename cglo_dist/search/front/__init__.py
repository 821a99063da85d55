"""Two or three objectives: the default method, steered by hypervolume."""
