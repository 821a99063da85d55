"""Solved scenarios as a table on screen, as data files, as routes and as a page of charts."""

from cglo_workflows.conflicts.output.folder import write_outputs
from cglo_workflows.conflicts.output.records import to_json, to_table
from cglo_workflows.conflicts.output.screen import print_table

__all__ = ["print_table", "to_json", "to_table", "write_outputs"]
