"""The two engines behind `Optimizer`: points matched by value, and jobs with an id."""
