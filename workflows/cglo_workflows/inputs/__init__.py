"""Turns what a user types into a problem to solve: targets, references to code, and notation."""
