"""The risk of a route, and its cost for a search."""
