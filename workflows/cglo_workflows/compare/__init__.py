"""Compare methods over many seeds, on one problem and one pool of workers."""

from cglo_workflows.compare.comparison import Comparison
from cglo_workflows.compare.running import compare

__all__ = ["Comparison", "compare"]
