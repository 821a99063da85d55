"""Measure the published figures, and write them into the manual and the README.

    python workflows/benchmarks/bench.py [NAME...] [--again] [--quick] [--list]

A set is skipped if the code that it ran last time is unchanged, and one that was interrupted goes
on where it was. A script also runs by itself from this folder: `python -m quality.coverage`.

To add a set:
1. Write a script that measures with `figures.run_all`, and reports with `figures.publish` and
   perhaps `figures.headline`.
2. Add it to `SETS` below.
3. For each `publish("my-table", ...)`, put the two lines `<!-- my-table -->` and `<!-- end -->`
   into a page of docs/.
4. Run `bench.py --fill`, which brings all such slots up to date without measuring, and try the
   set with `bench.py --quick NAME`.
"""

import argparse
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from figures import ALL_RESULTS, HEADLINES, OUTPUT, SAVED_RUNS, markdown_table
from recorder.sitecustomize import MAIN_LOG, ROOT, WORKERS_LOG
from sources import Snapshot, changed_files, snapshot, stamps_of

HERE = Path(__file__).resolve().parent
MISSING = "Not yet measured."
PUBLISHING = threading.Lock()


@dataclass(frozen=True)
class Script:
    """A module of this folder, with its arguments for the published size and for a tiny one."""

    module: str
    full: str
    quick: str


@dataclass(frozen=True)
class Set:
    """Scripts that are measured and published together.

    Attributes:
        minutes: about how long they take on two idle cores.
        timed: they measure real time, so the machine must be otherwise idle.
        lacks: what they need and this machine does not have, if anything.
    """

    scripts: list[Script]
    minutes: float
    timed: bool = False
    lacks: str | None = None


TRAFFIC = os.environ.get("CGLO_TRAFFIC_DATA")
DATA = shlex.quote(os.path.abspath(TRAFFIC)) if TRAFFIC else "$CGLO_TRAFFIC_DATA"
NO_DATA = None if TRAFFIC else "the folder of recorded traffic, in CGLO_TRAFFIC_DATA"
NO_SIMOPT = None if find_spec("simopt") else "the simopt extra"

SETS = {
    "real-models": Set(
        [Script("quality.real_models", "--runs 16", "--runs 3 --only spares")], 1, lacks=NO_SIMOPT
    ),
    "testbed": Set([Script("quality.against_peers", "", "--most 3 --cells 2/40/1 2/40/6")], 2),
    "simopt": Set(
        [Script("quality.simopt_problems", "--runs 8", "PARAMESTI-1 EXAMPLE-2 --runs 2")],
        8,
        lacks=NO_SIMOPT,
    ),
    "coverage": Set(
        [
            Script("quality.coverage", "--seeds 150", "--seeds 2 --budgets 30"),
            Script("quality.explanations", "", "--seeds 1 --only calibration"),
        ],
        3,
    ),
    "selection": Set(
        [
            Script("quality.selection", "--runs 200", "--runs 2 --alternatives 20"),
            Script("quality.scenarios", "--runs 8", "--runs 2 --only queue"),
        ],
        2,
    ),
    "uneven": Set([Script("speed.uneven", "--runs 18", "--runs 2 --budget 50")], 1),
    "tune": Set(
        [Script("speed.tune", "--problems 18", "--problems 2 --scale 0.2")], 15, timed=True
    ),
    "growth": Set([Script("speed.growth", "", "--budgets 200 400")], 1, timed=True),
    "soak": Set(
        [
            Script("faults.virtual_soak", "--studies 20", "--studies 1"),
            Script("faults.soak", "--studies 3 --kills 40", "--studies 1 --kills 2 --budget 100"),
        ],
        4,
        timed=True,
    ),
    "ships": Set(
        [
            Script("ships.encounters", DATA, f"{DATA} --files 1 --budget 100"),
            Script("ships.voyages", DATA, f"{DATA} --only Markermeer --scenarios 1 --budget 40"),
            Script("ships.strait", "", "--scenarios 2 --seconds 0.3 --seeds 1"),
        ],
        7,
        lacks=NO_DATA,
    ),
    "paper": Set([Script("quality.paper", "", "--seeds 2 --budgets 1000")], 5),
}


class Manual:
    """The README and docs/ under `root`, and the record of each set in docs/figures/."""

    def __init__(self, root: Path = ROOT) -> None:
        self.docs = root / "docs"
        self.pages = [root / "README.md", *sorted(self.docs.glob("*.md"))]

    def record(self, name: str) -> dict[str, Any]:
        file = self.docs / f"figures/{name}.json"
        return json.loads(file.read_text(encoding="utf-8")) if file.exists() else {}

    def store(self, name: str, record: dict[str, Any]) -> None:
        text = json.dumps(record, indent=1, ensure_ascii=False) + "\n"
        (self.docs / "figures").mkdir(exist_ok=True)
        (self.docs / f"figures/{name}.json").write_text(text, encoding="utf-8")

    def tables(self) -> dict[str, str]:
        """The text of each slot."""
        tables: dict[str, str] = {}
        headlines, sets = [], []
        for name, each in SETS.items():
            record = self.record(name)
            tables |= record.get("tables", {})
            headlines += record.get("headlines", [])
            idle = "yes" if each.timed else ""
            sets.append([f"`{name}`", f"{each.minutes:g}", idle, record.get("commit", "not yet")])
        tables["sets"] = markdown_table(["Set", "Minutes", "Timed", "Measured at commit"], sets)
        if headlines:
            tables["headlines"] = "\n".join([markdown_table(["Test", "Result"], []), *headlines])
        return tables

    def filled(self, page: str) -> str:
        tables = self.tables()
        return re.sub(
            r"(?s)<!-- (?!end )([\w-]+) -->\n.*?<!-- end -->",
            lambda slot: f"<!-- {slot[1]} -->\n\n{tables.get(slot[1], MISSING)}\n\n<!-- end -->",
            page,
        )

    def fill(self) -> None:
        for page in self.pages:
            page.write_text(self.filled(page.read_text(encoding="utf-8")), encoding="utf-8")

    def without_slot(self) -> list[str]:
        """The tables that the manual does not show exactly once."""
        text = "".join(page.read_text(encoding="utf-8") for page in self.pages)
        return [slot for slot in self.tables() if text.count(f"<!-- {slot} -->") != 1]


def why_stale(record: dict[str, Any], commands: list[str], code: Snapshot) -> str | None:
    if not record:
        return "it has not been measured"
    if record["commands"] != commands:
        return "its arguments have changed"
    changed = changed_files(record["ran"], code)
    return f"{changed[0]} has changed" if changed else None


def logged(file: Path) -> list[str]:
    return file.read_text().splitlines() if file.exists() else []


def prepare_folder(folder: Path, code: Snapshot, again: bool) -> None:
    """Empty it, but keep the runs that `run_all` saved if the code that made them is unchanged.

    So mending a table, which the script's main process makes, does not cost the runs behind it.
    """
    earlier, kept = folder / "snapshot.json", set[str]()
    if earlier.exists() and not again:
        then = json.loads(earlier.read_text())
        by_workers, by_main = (logged(folder / log) for log in (WORKERS_LOG, MAIN_LOG))
        if not changed_files(stamps_of(by_workers + by_main, then), code):
            kept = {path.name for path in folder.iterdir()} - {OUTPUT.name}
        elif not changed_files(stamps_of(by_workers, then), code):
            kept = {SAVED_RUNS, WORKERS_LOG}
    folder.mkdir(parents=True, exist_ok=True)
    for path in folder.iterdir():
        if path.name not in kept:
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    earlier.write_text(json.dumps(code))


def commands_of(name: str, quick: bool) -> list[str]:
    return [f"{s.module} {s.quick if quick else s.full}".strip() for s in SETS[name].scripts]


def portable(commands: list[str]) -> list[str]:
    """Without this machine's path to the data."""
    return [command.replace(DATA, "$CGLO_TRAFFIC_DATA") for command in commands]


def measure(name: str, commands: list[str], folder: Path, code: Snapshot, manual: Manual) -> None:
    """Run a set's scripts under the recorder, and publish what they give."""
    git = ["git", "-C", str(ROOT), "describe", "--always", "--exclude=*"]
    commit = subprocess.run(git, capture_output=True, text=True).stdout.strip() or "unknown"
    variables = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(HERE / "recorder"), str(HERE)]),
        "BENCH_RESULTS": str(folder),
        "BENCH_TIMED": str(SETS[name].timed),
        "BENCH_PID": str(os.getpid()),
    }
    for command in commands:
        arguments = [sys.executable, "-m", *shlex.split(command)]
        subprocess.run(arguments, cwd=HERE, env=variables, check=True)

    output = folder / OUTPUT.name
    tables = {file.stem: file.read_text("utf-8").strip() for file in sorted(output.glob("*.md"))}
    ran = stamps_of(logged(folder / MAIN_LOG) + logged(folder / WORKERS_LOG), code)
    record = {"commit": commit, "commands": portable(commands), "tables": tables}
    with PUBLISHING:
        manual.store(name, record | {"headlines": logged(output / HEADLINES), "ran": ran})
        for picture in output.glob("*.png"):
            shutil.copy(picture, manual.docs)
        manual.fill()


def bring_up_to_date(name: str, given: argparse.Namespace, manual: Manual, results: Path) -> bool:
    """Whether it went without a fault."""
    commands, code = commands_of(name, given.quick), snapshot()
    reason = why_stale(manual.record(name), portable(commands), code)
    if not (reason or given.again):
        print(f"{name} is fresh.", flush=True)
        return True
    if lacks := SETS[name].lacks:
        print(f"{name} is stale, but needs {lacks}.", flush=True)
        return True
    print(f"{name} is due: {reason or 'it was asked for again'}.", flush=True)
    if given.list:
        return True
    began = time.monotonic()
    prepare_folder(results / name, code, given.again)
    try:
        measure(name, commands, results / name, code, manual)
    except subprocess.CalledProcessError:
        print(f"{name} FAILED. Its finished runs are kept in {results / name}.", flush=True)
        return False
    print(f"{name} took {time.monotonic() - began:.0f} s.", flush=True)
    return bool(manual.record(name)["tables"])


def run_sets(given: argparse.Namespace, manual: Manual, results: Path) -> None:
    run = partial(bring_up_to_date, given=given, manual=manual, results=results)
    with ThreadPoolExecutor(2) as pool:  # tiny sets mostly wait for processes to start
        went_well = list(pool.map(run, given.names) if given.quick else map(run, given.names))
    if failed := [name for name, well in zip(given.names, went_well, strict=True) if not well]:
        sys.exit(f"These sets failed or made no table: {', '.join(failed)}.")
    if slots := manual.without_slot():
        sys.exit(f"The manual needs one slot for each of: {', '.join(slots)}.")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", default=list(SETS), help=", ".join(SETS))
    parser.add_argument("--again", action="store_true", help="even if fresh, and from the start")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, into a temporary copy")
    parser.add_argument("--list", action="store_true", help="only say which sets are stale")
    parser.add_argument("--fill", action="store_true", help="only fill the slots from the records")
    given = parser.parse_args()
    if unknown := set(given.names) - set(SETS):
        parser.error(f"{min(unknown)} is not one of {', '.join(SETS)}")
    if given.fill:
        Manual().fill()
    elif given.quick:
        with tempfile.TemporaryDirectory() as scratch:
            copy = Path(scratch)
            shutil.copytree(ROOT / "docs", copy / "docs", ignore=shutil.ignore_patterns("figures"))
            shutil.copy(ROOT / "README.md", copy)
            run_sets(given, Manual(copy), copy / "results")
    else:
        run_sets(given, Manual(), ALL_RESULTS)


if __name__ == "__main__":
    main()
