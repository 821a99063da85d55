"""Checks that a simulator is the one that made a study's earlier results.

A resume and a study with `initial` both compare three things: the fingerprint of the code, the
digests of what the simulator reads, and the value of one stored replication, which is run again.
"""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from cglo_dist.result import Result
from cglo_dist.runtime.tasks import CHEAP_SECONDS
from cglo_dist.simulation.command import Command
from cglo_dist.storage.folder import PLAN
from cglo_dist.storage.journal import read_journal
from cglo_dist.storage.plan import Plan
from cglo_dist.storage.records import asked_streams
from cglo_dist.study import Study, baseline_unit
from cglo_dist.usercode import earlier_releases
from cglo_dist.usercode.fingerprint import Survey, changes_since, states_its_own
from cglo_dist.usercode.inputs import FILE, Caller, Digests, Inputs, followed, labels_of
from cglo_dist.usercode.mentions import mentions

RERUNS = 3  # this many reruns must agree before they are believed over the stored value
# Words of the notes that say a rerun would prove nothing.
NEVER_REPEATS = "will not repeat from its seed"
RERUN = "its result for a stored replication, which was run again"
MOST_NAMED = 8


@dataclass(frozen=True)
class StoredReplication:
    """A replication from the journal, with all that it takes to run it again."""

    x: Any
    seed: int
    stream: int
    objective: str | None
    value: float

    def is_contradicted(self, rerun: Callable[["StoredReplication"], float]) -> bool:
        """Whether the simulator now gives another value, and always that same one."""
        first = rerun(self)
        if math.isnan(first) or math.isclose(first, self.value, rel_tol=1e-9, abs_tol=1e-12):
            return False
        return all(rerun(self) == first for _ in range(RERUNS - 1))


@dataclass(frozen=True)
class ModelRecord:
    """What a study has recorded about its simulator.

    Attributes:
        fingerprint: The digests of its code and values.
        inputs: The digests of the files and other inputs that it read.
        sample: Its last successful replication that was quick enough to run again, if the simulator
            repeats.
    """

    fingerprint: Mapping[str, str]
    inputs: Digests = field(default_factory=dict)
    sample: StoredReplication | None = None

    @classmethod
    def read(cls, folder: Path, plan: Plan) -> "ModelRecord":
        inputs: Digests = {}
        units, asked, last, repeats = {}, {}, None, True
        for record in filter(None, (record for record, _ in read_journal(folder))):
            match record:
                case {"event": "inputs", "digests": digests}:
                    inputs |= digests
                case {"event": "ask", "job": job, "point": point}:
                    asked[job] = record
                    if "unit" in record:
                        units[point] = record["unit"]
                case {"event": "done", "job": job, "values": [*_, float()], "micros": [*_, micros]}:
                    is_known = job in asked and asked[job]["point"] in units
                    if is_known and micros < CHEAP_SECONDS * 1e6 and "failures" not in record:
                        last = record
                case {"event": "note", "text": text}:
                    repeats &= NEVER_REPEATS not in text
                    last = None if text.startswith("The simulator (") else last  # it has changed
        if last is None or not repeats or plan.jobs:
            return cls(plan.simulator, inputs)
        ask = asked[last["job"]]
        stream = int(asked_streams(ask)[last["offset"] + len(last["values"]) - 1])
        x, value = plan.x_of(np.array(units[ask["point"]]), stream), last["values"][-1]
        names = [name for name, column in last.get("outputs", {}).items() if column[-1] == value]
        objective = plan.objective or next(iter(names), None)
        return cls(
            plan.simulator, inputs, StoredReplication(x, plan.seed, stream, objective, value)
        )

    def changes(self, simulator: Any, now: Survey) -> list[str]:
        """Name each thing that has changed, as far as that shows without running the simulator."""
        found = changes_since(self.fingerprint, simulator, now.fingerprint)
        found += earlier_releases.changed_calling(self.fingerprint, simulator)
        digests, caller, labels = self.inputs_now(now), Caller(), self._labels(now)
        changed = [new for old, new in labels.items() if digests[new] != self.inputs[old]]
        found += {caller.path(each) or each: each for each in changed}.values()  # each file once
        return found[:MOST_NAMED] + [f"{len(found) - MOST_NAMED} more"] * (len(found) > MOST_NAMED)

    def inputs_now(self, now: Survey) -> Digests:
        """The present digests of the recorded inputs.

        A file that has moved with the project gets a new label, and its old label maps to None.
        """
        caller = Caller()
        present = {label: caller.digest(label) for label in self._labels(now).values()}
        return dict.fromkeys(self.inputs) | present

    def _labels(self, now: Survey) -> Mapping[str, str]:
        home = now.fingerprint["home"]
        return followed(self.inputs, self.fingerprint.get("home", home), home)

    def sample_for(self, simulator: Any) -> StoredReplication | None:
        """The replication to run again. None if the user's own `fingerprint()` decides instead."""
        return None if states_its_own(simulator) or not self.fingerprint else self.sample


# The record of each study that had no folder, in case its result is later given as `initial`.
UNSTORED: WeakKeyDictionary[Result, ModelRecord] = WeakKeyDictionary()


def model_of_initial(study: Study) -> ModelRecord | None:
    """The record of the earlier study that `initial` names, if it names one.

    Its sample is turned into a point of the new space, or dropped if it lies outside.
    """
    given = study.initial
    folder = given.out if isinstance(given, Result) else given
    if isinstance(folder, str | os.PathLike) and Path(folder, PLAN).expanduser().is_file():
        plan = Plan.read(folder := Path(folder).expanduser())
        model, old = ModelRecord.read(folder, plan), plan.space
    elif isinstance(given, Result) and given in UNSTORED:
        model, old = UNSTORED[given], given.space
    else:
        return None
    if model.sample is None:
        return model
    space, baseline = study.space, baseline_unit(study)
    gained = {} if baseline is None else space.named(np.array(baseline))
    try:
        x = gained | old.named(old.encode(model.sample.x))
        is_ours = space.allows(space.encode(x))
    except ValueError:
        is_ours = False
    if not is_ours:
        return replace(model, sample=None)
    if (space.names, space.as_dict) == (old.names, old.as_dict):
        return model
    return replace(model, sample=replace(model.sample, x=space.decode(space.encode(x))))


def inputs_to_watch(simulator: Any, now: Survey, known: Digests, is_stored: bool) -> Inputs:
    """The inputs that the controller starts with: those `known`, and those that the code mentions.

    Installed packages are added only for a stored study, since they cannot change within a process.
    """
    caller, home = Caller(), now.fingerprint["home"]
    texts, known = now.texts, dict(known)
    if isinstance(simulator, Command):
        texts = simulator.texts()
        # These travel with it as they were when it was made, and its fingerprint covers them.
        known |= dict.fromkeys(FILE + os.path.normpath(path) for path in simulator.carried())
    found = mentions(texts, [home, caller.folder])
    labels = [*labels_of(found), *caller.with_requirements(now.packages if is_stored else ())]
    return Inputs(caller, known, labels)
