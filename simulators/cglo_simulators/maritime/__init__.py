"""Ship traffic, and a simulator of the risk that a route runs through it."""
