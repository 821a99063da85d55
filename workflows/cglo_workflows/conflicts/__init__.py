"""Find the ships that are heading into a conflict, and an evasive route for each."""

from cglo_workflows.conflicts.finding import find_scenarios
from cglo_workflows.conflicts.outcome import Outcome
from cglo_workflows.conflicts.scenario import Scenario
from cglo_workflows.conflicts.solving import solve_scenarios

__all__ = ["Outcome", "Scenario", "find_scenarios", "solve_scenarios"]
