"""Tracks on a flat chart, and how a ship sails them."""
