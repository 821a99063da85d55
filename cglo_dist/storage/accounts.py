"""Adds up a journal's records. The controller and every reader of a folder use the same code."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np

from cglo_dist.arrays import Array, Mask
from cglo_dist.search.jobs import NO_REGION, Replicate
from cglo_dist.storage.handouts import Handouts
from cglo_dist.storage.journal import Record, read_journal
from cglo_dist.storage.records import asked_job, numbers

# The reasons to stop that leave nothing to resume.
FINISHED = ("budget", "time_limit", "stop_at", "patience", "settled", "error")


@dataclass(frozen=True, slots=True)
class Tally:
    """A summary of some replications. Two of them can be added.

    Attributes:
        count: The number that succeeded.
        failures: The number that failed.
        mean: The mean of the objective.
        squares: The sum of the squared differences from that mean.
        outputs: The sum and the count of each named output.
        valued: How many failures `mean` and `squares` include, each at the study's `failure_value`.
    """

    count: int = 0
    failures: int = 0
    mean: float = math.nan
    squares: float = 0.0
    outputs: Mapping[str, tuple[float, int]] = field(default_factory=dict)
    valued: int = 0

    @classmethod
    def of(cls, values: Array, outputs: Mapping[str, Array]) -> Self:
        usable = ~np.isnan(values)
        good = values[usable].tolist()
        if not good:
            return cls(failures=len(values))
        # Summing differences from one of the values gives a constant its own value back, exactly.
        mean = good[0] + sum([value - good[0] for value in good]) / len(good)
        squares = sum([(value - mean) * (value - mean) for value in good])
        known = {name: c[usable & ~np.isnan(c)].tolist() for name, c in outputs.items()}
        sums = {name: (sum(column), len(column)) for name, column in known.items() if column}
        return cls(len(good), len(values) - len(good), mean, squares, sums)

    def __add__(self, other: "Tally") -> "Tally":
        count, failures = self.count + other.count, self.failures + other.failures
        if self.count == 0 or other.count == 0:
            only = self if self.count else other
            return Tally(count, failures, only.mean, only.squares, only.outputs)
        shift, weight = other.mean - self.mean, other.count / count
        squares = self.squares + other.squares + shift * shift * self.count * weight
        outputs = dict(self.outputs)
        for name, (total, number) in other.outputs.items():
            before = outputs.get(name, (0.0, 0))
            outputs[name] = (before[0] + total, before[1] + number)
        return Tally(count, failures, self.mean + shift * weight, squares, outputs)

    def with_failures_as(self, value: float) -> "Tally":
        """The same counts, with a mean and deviation in which each failure has this value."""
        whole = self + Tally(self.failures, 0, value)
        return replace(whole, count=self.count, valued=self.failures)

    @property
    def deviation(self) -> float:
        count = self.count + self.valued
        return math.sqrt(self.squares / (count - 1)) if count > 1 else math.nan

    def output_means(self) -> dict[str, float]:
        return {name: total / number for name, (total, number) in self.outputs.items()}


class OpenJob:
    """A job that has been asked for, and whose results the search has not been told yet.

    Attributes:
        unasked: Set if the job only holds results that the user told: "extra" ones that nobody
            asked for, or "late" ones of a job that the search had given up on.
        values: The objective of each replication. NaN if it has failed or not finished.
        outputs: Likewise for each named output.
        finished: Which replications have ended.
        missing: How many have not.
    """

    def __init__(self, job: Replicate, unasked: str | None = None) -> None:
        self.job, self.unasked = job, unasked
        self.values = np.full(job.count, np.nan)
        self.outputs: dict[str, Array] = {}
        self.finished: Mask = np.zeros(job.count, dtype=bool)
        self.missing = job.count

    def fill(self, record: Record) -> None:
        """Take in the replications of a "done" record."""
        rows = slice(record["offset"], record["offset"] + len(record["values"]))
        self.values[rows] = np.array(record["values"], dtype=float)
        for name, column in record.get("outputs", {}).items():
            if name not in self.outputs:
                self.outputs[name] = np.full(self.job.count, np.nan)
            self.outputs[name][rows] = numbers(column)
        self.finished[rows] = True
        self.missing -= len(record["values"])

    def rows(self, limited: list[str]) -> Array:
        """What the search takes: the value and each limited output, all NaN for a failure."""
        rows = np.full((self.job.count, 1 + len(limited)), np.nan)
        rows[:, 0] = self.values
        for column, name in enumerate(limited, 1):
            rows[:, column] = self.outputs.get(name, np.nan)
        rows[np.isnan(self.values)] = np.nan
        return rows

    def tally(self, among: Mask | bool = True) -> Tally:
        rows = self.finished & among
        outputs = {name: column[rows] for name, column in self.outputs.items()}
        return Tally.of(self.values[rows], outputs)


class Accounts:
    """The state of a study according to its journal. It keeps totals, not single replications.

    A job enters the totals whole, when the search is told of it. So they do not depend on how the
    job was cut into chunks.

    Attributes:
        units: Each point's coordinates in the unit cube, by the point's number.
        rounded: The coordinates at which the user really ran a point, if they rounded it.
        regions: Each point's region.
        open: The jobs that the search has not been told yet, by id.
        given: The records of starting points and earlier results.
        history: The "lead" records, which follow the best point so far.
        notes: The texts for `Result.notes`.
        faults: The records of errors of our own.
        first_failure: The message of the first replication that failed.
        output_names: The named outputs, in the order of their first appearance.
        budget: The search's budget. Under a time limit it changes as the study runs.
        width: The largest width, if that has grown with the jobs that the user took.
        begun: Whether the search has been made.
        extended: Whether the study was resumed after its end, and has yet to get its new budget.
        end: The "end" record, unless the study has been resumed since.
        asked, told, replications: The replications that were asked for, that the search was told,
            and that have ended.
        failures: How many of the last have failed.
        damaged: The number of journal lines whose checksum is wrong.
        jobs: A number above the id of every job of replications.
        handouts: The jobs that the user has taken, under ask and tell.
        seconds: The study's running time.
        position: The bytes of the journal that have been read.
    """

    def __init__(self) -> None:
        self.units: dict[int, Array] = {}
        self.rounded: dict[int, Array] = {}
        self.regions: dict[int, int] = {}
        self.open: dict[int, OpenJob] = {}
        self.given: list[Record] = []
        self.history: list[Record] = []
        self.notes: list[str] = []
        self.faults: list[Record] = []
        self.first_failure = ""
        self.output_names: dict[str, None] = {}
        self.budget: int | None = None
        self.width: int | None = None
        self.begun = False
        self.extended = False
        self.end: Record | None = None
        self.asked = self.told = self.replications = self.failures = self.damaged = 0
        self.jobs = 0
        self.handouts = Handouts()
        self.seconds = 0.0
        self.position = 0
        self._tallies: dict[int, Tally] = {}  # of the told jobs, by point
        self._estimates: dict[int, Tally] = {}  # of the final estimate's jobs, by job
        self._scenarios = 0
        self.by_scenario: dict[int, list[Tally]] = {}  # for each point, of the jobs that are told

    def catch_up(self, folder: Path) -> Self:
        """Take in what the journal has gained since the last call."""
        for record, self.position in read_journal(folder, self.position):  # noqa: B020
            if record is None:
                self.damaged += 1
            else:
                self.apply(record)
        return self

    def apply(self, record: Record) -> None:
        """Take in one record. One that refers to a job on a damaged line is skipped."""
        self.seconds = record.get("at", self.seconds)
        self.handouts.apply(record)
        match record["event"]:
            case "done" if record["job"] in self.open:
                self.open[record["job"]].fill(record)
                self.replications += len(record["values"])
                if "unit" in record:
                    self.rounded[self.open[record["job"]].job.point] = np.array(record["unit"])
                if failures := record.get("failures"):
                    self.failures += len(failures)
                    self.first_failure = self.first_failure or failures[0][2]
                self.output_names.update(dict.fromkeys(record.get("outputs", ())))
            case "ask":
                self._open(record)
            case "tell" if record["job"] in self.open:
                self._close(told := self.open.pop(record["job"]))
                if record.get("partial"):
                    self.handouts.give_up(told.job.id, told.job.point, told.missing)
            case "lead":
                self.history.append(record)
            case "budget":
                self.budget = record["budget"]
                self.extended = False
            case "width":
                self.width = max(self.width or 0, record["width"])
            case "suggest" | "earlier":
                self.given.append(record)
            case "begin":
                self._begin(record)
            case "note":
                self.notes.append(record["text"])
            case "fault":
                self.faults.append(record)
            case "resume":
                self.extended |= self.end is not None and self.end["reason"] in FINISHED
                self.end = None
            case "end":
                self.end = record
                self.regions.update(enumerate(record["regions"]))

    def _begin(self, record: Record) -> None:
        self.begun = True
        self.budget, self._scenarios = record["budget"], record.get("scenarios", 0)
        earlier = [given for given in self.given if given["event"] == "earlier"]
        for point, given in zip(record["earlier"], earlier, strict=False):
            self.units.setdefault(point, np.array(given["unit"]))
            self.regions.setdefault(point, NO_REGION)
            outputs = {name: numbers(column) for name, column in given["outputs"].items()}
            self.output_names.update(dict.fromkeys(outputs))
            self._add(point, Tally.of(numbers(given["values"]), outputs))

    def _open(self, record: Record) -> None:
        point = record["point"]
        if "unit" in record:
            self.units[point] = np.array(record["unit"])
        if point in self.units:
            job = asked_job(record, self.units[point])
            self.regions[point] = job.region
            self.open[job.id] = OpenJob(job, record.get("unasked"))
            self.asked += job.count * (record.get("unasked") != "late")
            self.jobs = max(self.jobs, job.id + 1)

    def _close(self, told: OpenJob) -> None:
        tally = told.tally()
        self._add(told.job.point, tally)
        self.told += told.job.count - told.missing
        if told.job.purpose == "estimate":
            self._estimates[told.job.id] = tally
        if count := self._scenarios:
            tallies = self.by_scenario.setdefault(told.job.point, [Tally()] * count)
            scenarios = told.job.streams % count
            for scenario in np.unique(scenarios).tolist():
                tallies[scenario] += told.tally(scenarios == scenario)

    def _add(self, point: int, tally: Tally) -> None:
        self._tallies[point] = self._tallies[point] + tally if point in self._tallies else tally

    @property
    def has_succeeded(self) -> bool:
        return any(tally.count for tally in self.tallies().values())

    def told_tallies(self) -> Mapping[int, Tally]:
        """Like `tallies`, of the jobs that the search has been told."""
        return self._tallies

    def tallies(self) -> dict[int, Tally]:
        """Every point that has a finished replication, told or not, in the order of its number."""
        tallies = dict(self._tallies)
        for under_way in self.open.values():
            if under_way.finished.any():
                point = under_way.job.point
                tallies[point] = tallies.get(point, Tally()) + under_way.tally()
        return dict(sorted(tallies.items()))

    def estimate(self, jobs: list[int]) -> Tally:
        """The replications of the final estimate."""
        partial = {job: self.open[job].tally() for job in jobs if job in self.open}
        return sum(((self._estimates | partial).get(job, Tally()) for job in jobs), Tally())
