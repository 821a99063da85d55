"""The paper's own algorithm and the baselines that it is compared with, as rules for the loop."""
