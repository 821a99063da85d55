"""Kill workers, the controller, the node and the caller at random, and check that nothing is lost.

    python -m faults.soak [--studies 3] [--kills 40] [--first-seed 1]

Studies run side by side through `cglo run`, each on its private Ray, and `cglo resume` follows
every kill of the caller. Each is compared with a replay of its journal. Every third study takes
its results in order, and is compared with an unbroken run in one process as well. The exit status
is 1 if anything was lost, counted twice or different, or if a process outlived its caller.
A study that differs is kept under benchmark-results/.
"""

import argparse
import os
import random
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from functools import partial
from pathlib import Path

import psutil

from cglo_dist.driver.driver import Driver
from cglo_dist.storage.journal import read_journal
from cglo_dist.storage.plan import Plan
from cglo_dist.storage.reader import read_study
from figures import RESULTS, headline, markdown_table, publish, run_all

AT_ONCE = 3  # studies; they mostly wait for Ray
MODEL = """
import math, time

def simulate(x, rng):
    with open("calls.log", "a") as log:
        log.write(f"{x['a']!r} {x['b']!r} {rng.bit_generator.seed_seq.entropy[1]}\\n")
    time.sleep(PAUSE)
    return math.sin(9 * x["a"]) + (x["b"] - 0.4) ** 2 + 0.3 * rng.normal()
"""
FLAGS = "flags.txt"  # beside a study's model: its budget, and how it takes results
LAUNCHED = "\n=====\n"
FAILED_STARTS = (
    "starting Ray",
    "Ray could not start",
    "The controller was lost. A new",
    # With one of these, Ray ends a caller whose node dies as it connects.
    "Failed to register worker to Raylet",
    "Failed to get the system config from raylet",
)
MOST_FAILED_STARTS = 6  # in one study; more mean that Ray cannot start here at all
ENDED_AT_START = "Runs that ended as Ray started, and were resumed"
VICTIMS = ["worker"] * 14 + ["controller"] * 4 + ["node", "caller"]
TITLES = {
    "worker": "ray::WorkerActor",
    "controller": "ray::ControllerActor",
    "node": "raylet/raylet",
}


def launch(folder: Path, seed: int, workers: int) -> "subprocess.Popen[bytes]":
    start = ["run", "model.py:simulate", "--var", "a=0:1", "--var", "b=0:1", "--width", "6"]
    start += ["--seed", str(seed), "--out", "study", *(folder / FLAGS).read_text().split()]
    command = ["resume", "study"] if (folder / "study/study.json").exists() else start
    with (folder / "output.log").open("ab") as log:
        log.write(LAUNCHED.encode())
        log.flush()
        full = [sys.executable, "-m", "cglo_workflows", *command, "--workers", str(workers)]
        variables = os.environ | {"TMPDIR": str(folder)}  # a killed caller cannot tidy up
        return subprocess.Popen(full, cwd=folder, env=variables, stdout=log, stderr=log)


def _log_of(folder: Path) -> str:
    return (folder / "output.log").read_text()


def relaunch(folder: Path, seed: int, tally: Counter[str]) -> "subprocess.Popen[bytes]":
    """A Ray that is killed as it starts can take its caller with it. Nothing else may."""
    last_run = _log_of(folder).rpartition(LAUNCHED)[2]
    print("A run ended early:", last_run[-600:], file=sys.stderr)
    is_excused = any(sign in last_run[-1500:] for sign in FAILED_STARTS)
    if not is_excused or tally[ENDED_AT_START] >= MOST_FAILED_STARTS:
        sys.exit(f"The study failed:\n{last_run[-3000:]}")
    tally[ENDED_AT_START] += 1
    return launch(folder, seed, 3)


def calls(folder: Path) -> list[str]:
    log = folder / "calls.log"
    return log.read_text().splitlines() if log.exists() else []


def recorded(folder: Path) -> list[tuple[str, float]]:
    """Each journalled replication, named as in the simulator's own log, with its value."""
    stored = read_study(folder / "study")
    points = {row["point"]: row for row in stored.result.points.to_pylist()}
    return [
        (
            f"{points[row['point']]['a']!r} {points[row['point']]['b']!r} {row['stream']}",
            row["value"],
        )
        for row in stored.replications().to_pylist()
        if row["point"] in points  # else it arrived between the two readings
    ]


def family(caller: "subprocess.Popen[bytes]") -> list[psutil.Process]:
    try:
        return list(psutil.Process(caller.pid).children(recursive=True))
    except psutil.Error:
        return []


def title(process: psutil.Process) -> str:
    """Empty once it has ended."""
    with suppress(psutil.Error):
        return " ".join(process.cmdline())
    return ""


def soak_study(folder: Path, seed: int, budget: int, kills: int, tally: Counter[str]) -> None:
    """Run one study to its end, with at most `kills` kills."""
    rng = random.Random(seed)
    caller, seen = launch(folder, seed, 3), 0
    snapshots, orphans = [], []
    while kills and caller.poll() != 0:
        if caller.returncode is not None:
            caller = relaunch(folder, seed, tally)
        # Most kills wait for new work, or they would all fall into the start-up after the last.
        if len(calls(folder)) == seen and (not seen or rng.random() > 0.01):
            time.sleep(0.05)
            continue
        time.sleep(rng.uniform(0, 0.8))
        victim, members = rng.choice(VICTIMS), family(caller)
        targets = [
            each for each in members if TITLES.get(victim, "ray::") in title(each).split(" ")[0]
        ]
        if not targets or caller.poll() is not None:
            continue
        journalled = recorded(folder)
        snapshots.append((journalled, len(calls(folder))))
        if victim == "caller":
            caller.kill()
            caller.wait()
            orphans += members
            caller = launch(folder, seed, rng.choice([2, 3, 4]))
        else:
            try:
                rng.choice(targets).kill()
            except psutil.NoSuchProcess:
                continue
        tally[f"Kills of the {victim}" if victim != "worker" else "Kills of a worker"] += 1
        kills, seen = kills - 1, len(calls(folder))
    if caller.wait() != 0 and relaunch(folder, seed, tally).wait() != 0:
        sys.exit(f"The study failed:\n{_log_of(folder)[-3000:]}")

    final, made = recorded(folder), calls(folder)
    lost, again = set(), set()
    for journalled, position in snapshots:
        lost |= {name for name, _ in set(journalled) - set(final)}
        again |= {name for name, _ in journalled} & set(made[position:])
    # Each resume runs one stored replication again, to check the simulator. Any more were lost.
    checks = min(len(again), _log_of(folder).count(LAUNCHED) - 1)
    tally["Stored replications that a resume ran again, as a check"] += checks
    tally["Replications"] += len(final)
    tally["Calls repeated, having been in flight"] += len(made) - len(final) - checks
    tally["Replications lost"] += len(lost) + len(again) - checks + max(budget - len(final), 0)
    tally["Replications counted twice"] += len(final) - len({name for name, _ in final})
    _, lingering = psutil.wait_procs([each for each in orphans if title(each)], timeout=70)
    tally["Processes left behind"] += sum(bool(title(each)) for each in lingering)


def outcome(folder: Path) -> tuple[object, ...]:
    result = read_study(folder / "study").result
    return result.x, result.fun, result.interval, recorded(folder)


def equals_its_replay(folder: Path) -> bool:
    """Whether one search, from the first record on, asks for its jobs and gives its answer."""
    driver = Driver(Plan.read(folder), partial(read_journal, folder))
    adopted = any(record and record["event"] == "adopt" for record, _ in read_journal(folder))
    if not driver.catch_up() or adopted or driver.accounts.end is None:
        return False
    return bool(driver.end_record(None, 0.0)["answer"] == driver.accounts.end["answer"])


def compared(seed: int, budget: int, kills: int) -> Counter[str]:
    """The counts of one study."""
    tally, ordered = Counter({"Studies": 1}), seed % 3 == 1
    flags = f"--budget {budget} {'--ordered' if ordered else '--unordered'}"
    with tempfile.TemporaryDirectory() as broken, tempfile.TemporaryDirectory() as unbroken:
        Path(broken, "model.py").write_text(f"PAUSE = 0.15\n{MODEL}")
        Path(unbroken, "model.py").write_text(f"PAUSE = 0\n{MODEL}")
        for folder in (broken, unbroken):
            Path(folder, FLAGS).write_text(flags)
        soak_study(Path(broken), seed, budget, kills, tally)
        differs = not equals_its_replay(Path(broken, "study"))
        if ordered:
            launch(Path(unbroken), seed, 0).wait()
            differs |= outcome(Path(broken)) != outcome(Path(unbroken))
        tally["Histories or answers that differ"] += differs
        if differs:
            shutil.copytree(Path(broken, "study"), RESULTS / f"soak-{seed}-{time.time_ns()}")
    print(seed, dict(tally), file=sys.stderr, flush=True)
    return tally


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=AT_ONCE)
    parser.add_argument("--kills", type=int, default=40, help="the most in one study")
    parser.add_argument("--budget", type=int, default=600)
    parser.add_argument("--first-seed", type=int, default=1)
    given, tally = parser.parse_args(), Counter[str]()
    tasks = [(given.first_seed + n, given.budget, given.kills) for n in range(given.studies)]
    for counts in run_all(compared, tasks, processes=AT_ONCE):
        tally.update(counts)
    publish("soak", markdown_table(("Count", "Total"), sorted(tally.items())))
    kills = sum(count for name, count in tally.items() if name.startswith("Kills"))
    headline(
        f"[{kills} random kills](docs/cluster.md#faults) of Ray's processes and the caller, in "
        f"{given.studies} studies on one machine",
        f"Of {tally['Replications']:,} finished runs, {tally['Replications lost']} were lost and "
        f"{tally['Replications counted twice']} counted twice.",
    )
    faults = ("lost", "twice", "differ", "behind")
    sys.exit(int(any(count for name, count in tally.items() if name.endswith(faults))))


if __name__ == "__main__":
    main()
