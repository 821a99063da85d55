"""The one way to feed a search. The controller, ask and tell, and a replay all go through it."""
