"""The peers' recorded regrets: a file for each peer, with a line of JSON for each cell."""

import json
from pathlib import Path
from typing import TypeAlias

Regrets: TypeAlias = dict[str, list[float]]  # by cell, in the order of its problems

RECORDED = Path(__file__).with_name("recorded")


def read_regrets(path: Path) -> Regrets:
    return json.loads(path.read_text()) if path.exists() else {}


def write_regrets(path: Path, regrets: Regrets) -> None:
    lines = [f"{json.dumps(cell)}: {json.dumps(runs)}" for cell, runs in regrets.items()]
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".tmp")
    draft.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    draft.replace(path)
