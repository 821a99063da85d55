"""Whether studies survive kills, restarts and odd input."""
