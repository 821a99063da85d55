"""An external program, in any language, as a simulator."""

from cglo_dist.simulation.command.external import Command

__all__ = ["Command"]
