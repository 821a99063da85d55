# The public names. lazy-loader reads this file when the package is imported.
# ruff: noqa: I001

from .areas import NoGoAreas as NoGoAreas
from .risk.simulator import ConflictSimulator as ConflictSimulator
from .routes.route import Route as Route
from .scenes.scene import Scene as Scene, Ship as Ship
from .settings import Behaviour as Behaviour, Rules as Rules
