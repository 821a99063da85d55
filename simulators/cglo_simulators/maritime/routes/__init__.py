"""The routes that a ship may take, and the collision rules."""
