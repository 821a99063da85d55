"""Find the ships that are heading into a conflict, and an evasive route for each."""
