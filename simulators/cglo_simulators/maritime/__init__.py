"""Ship traffic, and a simulator of the risk that a route runs through it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cglo_simulators.maritime.nogo import NoGoAreas
    from cglo_simulators.maritime.route import Route
    from cglo_simulators.maritime.scene import Scene, Ship
    from cglo_simulators.maritime.settings import Behaviour, Rules
    from cglo_simulators.maritime.simulator import ConflictSimulator

__all__ = ["Behaviour", "ConflictSimulator", "NoGoAreas", "Route", "Rules", "Scene", "Ship"]

# Names load on first use, so that reading a file does not import the simulator's libraries.
_MODULES = {
    "Behaviour": "settings",
    "ConflictSimulator": "simulator",
    "NoGoAreas": "nogo",
    "Route": "route",
    "Rules": "settings",
    "Scene": "scene",
    "Ship": "scene",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
