"""Writes all that a run leaves for its user."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cglo_dist.storage.folder import replacing, write_whole, writing_to
from cglo_workflows.conflicts.outcome import Outcome
from cglo_workflows.conflicts.output.geojson import to_geojson
from cglo_workflows.conflicts.output.page import render_page
from cglo_workflows.conflicts.output.records import to_json, to_table
from cglo_workflows.conflicts.output.rtz import to_rtz

FILES = {
    "page": "conflicts.html",
    "parquet": "conflicts.parquet",
    "json": "conflicts.json",
    "geojson": "routes.geojson",
    "rtz": "routes",
}


def write_outputs(
    outcomes: Sequence[Outcome], folder: str | Path, notes: Sequence[str] = ()
) -> dict[str, Path]:
    """Write the page, the tables and the routes, and return their paths by kind.

    Each file is replaced whole, so it can be opened while a run goes on.
    """
    import pyarrow.parquet

    folder = Path(folder)
    paths = {kind: folder / name for kind, name in FILES.items()}
    with writing_to(folder):
        paths["rtz"].mkdir(parents=True, exist_ok=True)
        for outcome in outcomes:
            route = paths["rtz"] / f"{outcome.id}.rtz"
            if outcome.helps:
                write_whole(route, to_rtz(outcome))
            else:  # a route from an earlier run must not outlive its verdict
                route.unlink(missing_ok=True)
            for number, member in enumerate(outcome.front, 1):
                write_whole(route.with_suffix(f".{number}.rtz"), to_rtz(member))
        write_whole(paths["json"], _as_json(to_json(outcomes, notes)))
        write_whole(paths["geojson"], _as_json(to_geojson(outcomes)))
        with replacing(paths["parquet"]) as file:
            pyarrow.parquet.write_table(to_table(outcomes), file)
        write_whole(paths["page"], render_page(outcomes, notes).encode(errors="replace"))
    return paths


def _as_json(document: dict[str, Any]) -> bytes:
    return json.dumps(document, indent=2, allow_nan=False).encode() + b"\n"
