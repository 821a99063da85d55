"""Ship traffic, and a simulator of the risk that a route runs through it."""

from typing import TYPE_CHECKING

from cglo_dist.lazy import lazy_exports

if TYPE_CHECKING:
    from cglo_simulators.maritime.areas import NoGoAreas
    from cglo_simulators.maritime.risk.simulator import ConflictSimulator
    from cglo_simulators.maritime.routes.route import Route
    from cglo_simulators.maritime.scenes.scene import Scene, Ship
    from cglo_simulators.maritime.settings import Behaviour, Rules
else:  # reading a file needs none of the simulator's libraries
    __getattr__ = lazy_exports(
        __name__,
        {
            "areas": ["NoGoAreas"],
            "routes.route": ["Route"],
            "scenes.scene": ["Scene", "Ship"],
            "settings": ["Behaviour", "Rules"],
            "risk.simulator": ["ConflictSimulator"],
        },
    )

__all__ = ["Behaviour", "ConflictSimulator", "NoGoAreas", "Route", "Rules", "Scene", "Ship"]
