"""What a user knows before a study starts: points worth trying, and earlier results."""

from cglo_dist.initial.pooling import Initial
from cglo_dist.initial.sources import read_initial

__all__ = ["Initial", "read_initial"]
