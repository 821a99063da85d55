"""Kill imaginary workers and the real controller at random, with results taken as they come.

    python -m faults.virtual_soak [--studies 20]

It needs no Ray, so a kill costs milliseconds where one of `faults.soak` costs seconds. A killed
controller loses what it had not written, may leave a torn record, and may lose its checkpoint.
"""

import argparse
import random
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

import cglo_dist as cglo
from cglo_dist.runtime.caller.link import ControllerLost
from cglo_dist.runtime.controller.controller import Controller
from cglo_dist.runtime.controller.pool import WorkerSlot
from cglo_dist.runtime.messages import News, Order
from cglo_dist.runtime.tasks import Reply
from cglo_dist.runtime.threads import limited_threads
from cglo_dist.storage.folder import CHECKPOINT, JOURNAL
from cglo_dist.storage.reader import read_study
from cglo_dist.storage.records import Failure
from faults.soak import equals_its_replay
from figures import markdown_table, publish, run_all
from speed.virtual_pool import VirtualLink, VirtualPool, lognormal, run_on

BUDGET, WORKERS = 120, 8
CHANCE = 0.08  # that a worker dies under a task, and that the controller dies in a round


class _DyingPool(VirtualPool):
    """Its workers die at random in the middle of a task. `tally` counts the kills."""

    def __init__(self, seed: int, tally: Counter[str]) -> None:
        super().__init__(WORKERS, lognormal(0.05, 1.0, seed))
        self.rng, self.tally = random.Random(seed), tally

    def wait(self, seconds: float) -> list[tuple[WorkerSlot, Reply]]:
        replies = super().wait(seconds)
        for _, reply in replies:
            if reply.replications and self.rng.random() < CHANCE:
                del reply.replications[self.rng.randrange(len(reply.replications)) :]
                reply.cut, reply.failure = "died", Failure("crashed", "It was killed.")
                self.tally["Kills of a worker"] += 1
        return replies

    def restart(self) -> None:
        self.slots, self._replies = [WorkerSlot(None) for _ in self.slots], []


class _DyingLink(VirtualLink):
    """Its controller dies at random. `seen` has all that the journal held at any kill."""

    def __init__(self, pool: _DyingPool, folder: Path) -> None:
        super().__init__(pool)
        self.workers, self.folder = pool, folder
        self.seen: set[tuple[Any, ...]] = set()

    def exchange(self, orders: list[Order]) -> News:
        assert self._controller is not None
        rng, journal = self.workers.rng, self.folder / JOURNAL
        size = journal.stat().st_size
        news = self._controller.step(orders) or News()
        if news.ended or rng.random() > CHANCE or self.seen == set(_rows(self.folder)):
            return news
        self._controller.close()
        with journal.open("r+b") as file:  # it died at some moment of that round
            file.truncate(rng.randint(size, journal.stat().st_size))
        if rng.random() < 0.3:
            (self.folder / CHECKPOINT).unlink(missing_ok=True)
        self.seen.update(_rows(self.folder))
        self.workers.tally["Kills of the controller"] += 1
        raise ControllerLost

    def reset(self) -> None:
        self.workers.restart()
        self._controller = Controller(self.workers)


def _rows(folder: Path) -> list[tuple[Any, ...]]:
    table = read_study(folder).replications(["point", "replication", "stream", "value"])
    return [tuple(row.values()) for row in table.to_pylist()]


def simulate(x: Any, rng: np.random.Generator) -> float:
    return float(np.sin(9 * x[0]) + (x[1] - 0.4) ** 2 + 0.3 * rng.normal())


def soak_study(seed: int) -> Counter[str]:
    tally = Counter({"Studies": 1})
    with tempfile.TemporaryDirectory() as scratch, limited_threads(1):
        folder, pool = Path(scratch), _DyingPool(seed, tally)
        link = _DyingLink(pool, folder)
        options: dict[str, Any] = {"budget": BUDGET, "seed": seed, "ordered": False}
        run_on(link, cglo.Study(simulate, [(0, 1)] * 2, out=folder, **options))
        rows = _rows(folder)
        tally["Replications"] = len(rows)
        tally["Replications lost"] = len(link.seen - set(rows)) + max(BUDGET - len(rows), 0)
        tally["Replications counted twice"] = len(rows) - len({row[:2] for row in rows})
        tally["Studies that differ from their replay"] = int(not equals_its_replay(folder))
    return tally


def is_sound(tally: Counter[str]) -> bool:
    return not any(n for name, n in tally.items() if name.endswith(("lost", "twice", "replay")))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=20)
    tally = Counter[str]()
    for counts in run_all(soak_study, [(seed,) for seed in range(parser.parse_args().studies)]):
        tally.update(counts)
    publish("virtual-soak", markdown_table(("Count", "Total"), sorted(tally.items())))
    sys.exit(not is_sound(tally))


if __name__ == "__main__":
    main()
