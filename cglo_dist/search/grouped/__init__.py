"""Searches that make one value of a group of replications: for a tail, or for scenarios."""
