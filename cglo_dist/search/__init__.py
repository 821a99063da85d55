"""The algorithms, as a state machine that hands out jobs and takes their results."""
