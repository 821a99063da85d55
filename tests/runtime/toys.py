"""Small simulators and helpers for the runtime's tests. Workers import this, so it stays light."""

import os
import random
import time
from pathlib import Path

import numpy as np

SPACE = {"a": (0.0, 1.0), "b": (0.0, 1.0)}


def bowl(x, rng):
    return (x["a"] - 0.3) ** 2 + (x["b"] - 0.6) ** 2 + 0.1 * rng.normal()


def jittery_bowl(x, rng):
    """The same values, at times that no seed controls."""
    time.sleep(random.SystemRandom().random() * 0.004)
    return bowl(x, rng)


def stream_of(rng):
    return rng.bit_generator.seed_seq.entropy[1]


class Logged:
    """Notes the process and the stream of every call in a file, then calls `act`."""

    def __init__(self, log, act=bowl):
        self.log, self.act = Path(log), act

    def __call__(self, x, rng):
        with self.log.open("a") as file:
            file.write(f"{os.getpid()} {stream_of(rng)} {x['a']!r}\n")
        return self.act(x, rng)

    def fingerprint(self):
        return "logged"

    def calls(self):
        text = self.log.read_text() if self.log.exists() else ""
        lines = text.split("\n")[:-1]  # another process may be in the middle of the last
        return [(int(pid), int(stream), a) for pid, stream, a in map(str.split, lines)]


def history_of(folder):
    """All that a study's seed should fix."""
    from cglo_dist.storage.reader import read_study

    stored = read_study(folder)
    result = stored.result
    columns = ["point", "replication", "value", "status", "stream", "purpose"]
    return {
        "answer": (np.asarray(result.x).tolist(), result.fun, result.interval),
        "points": result.points.to_pydict(),
        "replications": stored.replications(columns).to_pydict(),
    }


def wait_until(condition, seconds=300):
    """The limit only keeps a broken test from hanging."""
    give_up = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < give_up, "the condition never came true"
        time.sleep(0.02)
    return found


def meet_another_worker(folder):
    """Returns once two workers are in a replication, so that they are sure to overlap."""
    os.makedirs(f"{folder}/.workers/{os.getpid()}", exist_ok=True)
    wait_until(lambda: len(os.listdir(f"{folder}/.workers")) >= 2)


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        if Path("/proc/self").exists():
            return False
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    return True
