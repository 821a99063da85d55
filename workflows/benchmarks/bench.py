"""Every published figure, from one command.

    python workflows/benchmarks/bench.py [NAME...] [--again] [--quick]

A benchmark's tables are kept with their commit in docs/figures/, and copied from there into
the manual's pages. One that is there for today's source is skipped, so the command can be stopped
and started again. With --quick, each script runs on tiny sizes, and nothing is published.
A script also runs by itself from this folder, as in `python -m quality.regret --help`.
"""

import argparse
import hashlib
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
FIGURES, PAGES = ROOT / "docs/figures", sorted(ROOT.glob("docs/*.md"))
MISSING = "Not yet measured with today's code."
PACKAGES = ("cglo_dist", "simulators/cglo_simulators", "workflows/cglo_workflows")
RAY_CODE, SHIP_CODE = {"ray"}, {"maritime", "conflicts"}  # folders


@dataclass(frozen=True)
class Benchmark:
    """The arguments of a script, for its published size and for a tiny one."""

    script: str
    full: str
    quick: str | None
    on_ray: bool = False
    ships: bool = False
    possible: bool = True

    def source_digest(self) -> str:
        """Of the source that it can run, so that a change elsewhere leaves its figures standing."""
        unused = (set() if self.on_ray or self.ships else RAY_CODE) | (
            set() if self.ships else SHIP_CODE
        )
        files = sorted(path for package in PACKAGES for path in (ROOT / package).rglob("*.py"))
        used = [path for path in files if not unused & set(path.relative_to(ROOT).parts)]
        return hashlib.sha256(b"".join(map(Path.read_bytes, used))).hexdigest()[:12]


DATA = os.environ.get("CGLO_TRAFFIC_DATA") and os.path.abspath(os.environ["CGLO_TRAFFIC_DATA"])
BENCHMARKS = {
    "real-models": Benchmark("quality.real_models", "", "--runs 2 --only spares"),
    "regret": Benchmark("quality.regret", "", "--quick --most 2"),
    "ablation": Benchmark("quality.ablation", "--most 36", "--most 2 --only quadratic"),
    "in-time": Benchmark("quality.in_time", "", "--runs 2 --rounds 4"),
    "rounds": Benchmark("speed.wide", "rounds", "rounds --runs 2"),
    "uneven": Benchmark("speed.uneven", "", "--runs 1 --times thirtyfold"),
    "widths": Benchmark("speed.widths", "", "--runs 2 --widths 32"),
    "quality": Benchmark(
        "quality.functions", "peers sun --processes 2", "peers --problems branin2 --seeds 2"
    ),
    "intervals": Benchmark("quality.intervals", "--seeds 100", "--seeds 2 --budgets 30"),
    "questions": Benchmark("quality.questions", "", "linear --seeds 1 --only six"),
    "simopt": Benchmark(
        "quality.simopt_problems",
        "",
        "PARAMESTI-1 --runs 1 --post 3",
        possible=bool(find_spec("simopt")),
    ),
    "paper": Benchmark("quality.paper", "wave table", "table --methods random --seeds 2"),
    "scaling": Benchmark("speed.scaling", "", "--budgets 100"),
    "random-studies": Benchmark("faults.random_studies", "--studies 1000", "--studies 2"),
    "strait": Benchmark(
        "ships.strait", "--seconds 6", "--scenarios 2 --seconds 0.2 --grid 16 --seeds 2", ships=True
    ),
    "reading": Benchmark("ships.reading", "--hours 4", "--ships 5 --hours 1", ships=True),
    "traffic": Benchmark(
        "ships.traffic",
        f"{DATA} --scenarios 40",
        f"{DATA} new-york --scenarios 1 --budget 100 --workers 0",
        ships=True,
        possible=bool(DATA),
    ),
    "commands": Benchmark("speed.commands", "", "--results 20 --repeats 1"),
    "wide": Benchmark("speed.wide", "real --runs 2", None, on_ray=True),
    "tune-quick": Benchmark(
        "speed.tune", "quick --seeds 4", "quick --seeds 1 --scale 0.2", on_ray=True
    ),
    "tune-slow": Benchmark("speed.tune", "slow --seeds 3", None, on_ray=True),
    "tune-uneven": Benchmark("speed.tune", "uneven --seeds 8", None, on_ray=True),
    "controller": Benchmark("speed.virtual_clock", "", "--rounds 8 --scale 0.05", on_ray=True),
    "busy": Benchmark("speed.busy", "", "--budget 64 --seconds 0.1 --workers 2", on_ray=True),
    "fits": Benchmark("speed.fits", "", "--points 400 --repeats 1", on_ray=True),
    "two-workers": Benchmark("speed.two_workers", "--scale 0.5", "--scale 0.02", on_ray=True),
    "virtual-soak": Benchmark("faults.virtual_soak", "--kills 1000", "--kills 1"),
    "soak": Benchmark("faults.soak", "--kills 1000", "--kills 1", on_ray=True),
}


def tables_of(script: str, arguments: str, is_quick: bool) -> dict[str, str]:
    """What it publishes, by name."""
    with tempfile.TemporaryDirectory() as scratch:
        variables = os.environ | {"BENCH_TABLES": scratch}
        variables |= (
            {"BENCH_RESULTS": f"{scratch}/runs", "BENCH_PICTURES": scratch} if is_quick else {}
        )
        command = [sys.executable, "-m", script, *arguments.split()]
        subprocess.run(command, cwd=HERE, env=variables, check=True)
        return {path.stem: path.read_text().strip() for path in sorted(Path(scratch).glob("*.md"))}


def measure(name: str, again: bool) -> None:
    path, benchmark = FIGURES / f"{name}.json", BENCHMARKS[name]
    source = benchmark.source_digest()
    if path.exists() and json.loads(path.read_text())["source"] == source and not again:
        return
    head = ["git", "-C", str(ROOT), "rev-parse", "--short", "HEAD"]
    record = {"commit": subprocess.check_output(head, text=True).strip(), "source": source}
    began = time.monotonic()
    tables = tables_of(benchmark.script, benchmark.full, is_quick=False)
    print(f"{name} took {time.monotonic() - began:.0f} s", flush=True)
    FIGURES.mkdir(exist_ok=True)
    path.write_text(json.dumps({**record, "tables": tables}, indent=1, ensure_ascii=False) + "\n")


def try_out(name: str) -> None:
    """Run a script at its tiny size, unless another benchmark does that."""
    benchmark = BENCHMARKS[name]
    if benchmark.quick is not None:
        tables = tables_of(benchmark.script, benchmark.quick, is_quick=True)
        if not (tables and all(tables.values())):
            sys.exit(f"{name} made no table.")


def with_figures(manual: str) -> str:
    """The text, with each table between its `<!-- NAME -->` and `<!-- end -->`."""
    tables: dict[str, str] = {}
    for path in FIGURES.glob("*.json"):
        tables |= json.loads(path.read_text())["tables"]

    def filled(found: re.Match[str]) -> str:
        return f"<!-- {found[1]} -->\n\n{tables.get(found[1], MISSING)}\n\n<!-- end -->"

    return re.sub(r"(?s)<!-- ([\w-]+) -->\n.*?<!-- end -->", filled, manual)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    usual = [name for name, benchmark in BENCHMARKS.items() if benchmark.possible]
    parser.add_argument("names", nargs="*", default=usual, help=", ".join(BENCHMARKS))
    parser.add_argument("--again", action="store_true", help="even if the source is the same")
    parser.add_argument("--quick", action="store_true")
    given = parser.parse_args()
    if unknown := set(given.names) - set(BENCHMARKS):
        parser.error(f"{min(unknown)} is not one of {', '.join(BENCHMARKS)}")
    if given.quick:
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(try_out, given.names))
        return
    for name in given.names:
        measure(name, given.again)
        for page in PAGES:
            page.write_text(with_figures(page.read_text()))


if __name__ == "__main__":
    main()
