"""Keeps the search's journal in the system attributes of an Optuna study's trials.

Optuna's storages offer no lock, but each trial is written by only one process. So each trial gets
an entry, which holds the records that were added as the trial began and names the entry before it.
The journal is the longest chain of entries.

Processes take turns in the order of their trials' numbers, so the chain rarely forks. A trial on an
abandoned fork still counts when it ends.
"""

import json
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import optuna
from optuna.trial import FrozenTrial, TrialState

from cglo_dist.storage.journal import Record

KEY = "cglo:entry"
LONGEST_ATTRIBUTE = 30_000  # characters; MySQL keeps 64 kB of a text, and quotes are escaped
PATIENCE_SECONDS = 10.0  # for a trial whose process may have died before writing its entry
POLL_SECONDS = 0.01


@dataclass(eq=False)
class Entry:
    """What was decided as one trial began.

    Attributes:
        trial: The trial's number.
        parent: The trial whose entry this one follows.
        depth: The number of entries before it in its chain.
        plan: Set if a new search starts here, which is then told all earlier trials.
        start: The trial at which this entry's search started. None if there is no search yet.
        stated: Whether the user gave that search's space.
        budget: The study's budget at this time.
        records: The journal records that were added.
        x, unit: The point that was chosen for the trial, by name and in the unit cube.
        job: The id of the trial's replication, if the search asked for it.
    """

    trial: int
    parent: int | None = None
    depth: int = 0
    plan: dict[str, Any] | None = None
    start: int | None = None
    stated: bool = False
    budget: int | None = None
    records: list[Record] = field(default_factory=list)
    x: dict[str, Any] = field(default_factory=dict)
    unit: list[float] | None = None
    job: int | None = None


def write_entry(study: optuna.Study, trial: FrozenTrial, entry: Entry) -> None:
    """Store an entry in parts. The first is written last, so that a reader finds all or none."""
    text = json.dumps(vars(entry), separators=(",", ":"))
    parts = [text[at : at + LONGEST_ATTRIBUTE] for at in range(0, len(text), LONGEST_ATTRIBUTE)]
    for index, part in enumerate(parts[1:], 1):
        study._storage.set_trial_system_attr(trial._trial_id, f"{KEY}:{index}", part)
    study._storage.set_trial_system_attr(trial._trial_id, KEY, [trial.number, len(parts), parts[0]])


def has_entry(trial: FrozenTrial) -> bool:
    """Whether a trial has an entry of its own. A retried or copied trial may carry another's."""
    return bool(trial.system_attrs.get(KEY, [None])[0] == trial.number)


def read_entry(trial: FrozenTrial) -> Entry:
    _, count, first = trial.system_attrs[KEY]
    others = (trial.system_attrs[f"{KEY}:{index}"] for index in range(1, count))
    return Entry(**json.loads("".join([first, *others])))


def wait_for_turn(study: optuna.Study, number: int) -> None:
    """Wait until the running trials before this one have their entries, or seem to have died."""
    awaited, since = None, 0.0
    while True:
        trials = study.get_trials(deepcopy=False)
        latest = next((each.number for each in reversed(trials) if has_entry(each)), -1)
        ahead = (each for each in trials[latest + 1 : number] if each.state == TrialState.RUNNING)
        if (first := next(ahead, None)) is None:
            return
        if first.number != awaited:
            awaited, since = first.number, time.monotonic()
        waited = time.monotonic() - since
        if waited > PATIENCE_SECONDS:
            return
        time.sleep(max(POLL_SECONDS, waited / 10))


class Entries:
    """The entries that this process has read.

    Attributes:
        of: Each entry, by its trial's number.
        head: The last entry of the longest chain.
    """

    def __init__(self) -> None:
        self.of: dict[int, Entry] = {}
        self.head: Entry | None = None

    def update(self, trials: Sequence[FrozenTrial]) -> None:
        new = [
            read_entry(each) for each in trials if each.number not in self.of and has_entry(each)
        ]
        for entry in sorted(new, key=lambda entry: entry.depth):
            # A storage may show an entry before the one that it follows. It is read again later.
            if entry.parent is None or entry.parent in self.of:
                self.add(entry)

    def add(self, entry: Entry) -> None:
        self.of[entry.trial], head = entry, self.head
        if head is None or (entry.depth, -entry.trial) > (head.depth, -head.trial):
            self.head = entry

    def of_latest_search(self) -> list[Entry]:
        """The longest chain, from the last entry with a plan on. Empty if there is none."""
        chain, entry = [], self.head
        while entry is not None and entry.start is not None:
            chain.append(entry)
            entry = None if entry.plan or entry.parent is None else self.of[entry.parent]
        return chain[::-1]
