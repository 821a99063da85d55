"""Ship traffic, and a simulator of the risk that a route runs through it."""

from typing import TYPE_CHECKING

from cglo_dist.lazy import lazy_exports

if TYPE_CHECKING:
    from cglo_simulators.maritime.areas import NoGoAreas
    from cglo_simulators.maritime.route import Route
    from cglo_simulators.maritime.scene import Scene, Ship
    from cglo_simulators.maritime.settings import Behaviour, Rules
    from cglo_simulators.maritime.simulator import ConflictSimulator
else:  # reading a file needs none of the simulator's libraries
    __getattr__ = lazy_exports(
        __name__,
        {
            "areas": ["NoGoAreas"],
            "route": ["Route"],
            "scene": ["Scene", "Ship"],
            "settings": ["Behaviour", "Rules"],
            "simulator": ["ConflictSimulator"],
        },
    )

__all__ = ["Behaviour", "ConflictSimulator", "NoGoAreas", "Route", "Rules", "Scene", "Ship"]
