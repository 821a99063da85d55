"""Find the ships that are heading into a conflict, and an evasive route for each."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cglo_workflows.conflicts.finding import find_scenarios
    from cglo_workflows.conflicts.outcome import Outcome
    from cglo_workflows.conflicts.scenario import Scenario
    from cglo_workflows.conflicts.solving import solve_scenarios

__all__ = ["Outcome", "Scenario", "find_scenarios", "solve_scenarios"]

# Names load on first use, so that writing or finding scenarios does not import the optimizer.
_MODULES = {
    "Outcome": "outcome",
    "Scenario": "scenario",
    "find_scenarios": "finding",
    "solve_scenarios": "solving",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
