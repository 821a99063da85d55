"""Choosing among a list of options: all of `select`, and `minimize` over a small discrete space."""
