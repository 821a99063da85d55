"""Ask and tell: the search for users who run the replications themselves. It needs no Ray."""
