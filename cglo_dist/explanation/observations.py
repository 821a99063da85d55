"""All that has been simulated for a study, in the form in which its search saw it.

A new search takes over the study's journal, so shared streams, groups of replications and values
for failures mean just what they meant in the study.
"""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from cglo_dist.arrays import Array, Indices
from cglo_dist.driver.adoption import adopted
from cglo_dist.driver.failures import with_failures_valued
from cglo_dist.driver.state import Diverged
from cglo_dist.problem.alternatives import Alternatives
from cglo_dist.result import Result
from cglo_dist.search.default.window import Window
from cglo_dist.search.jobs import NO_REGION, Replicate
from cglo_dist.search.loop import Search
from cglo_dist.search.settings import CGLO
from cglo_dist.storage.accounts import Accounts
from cglo_dist.storage.folder import PROBES
from cglo_dist.storage.journal import read_journal
from cglo_dist.storage.plan import Plan
from cglo_dist.storage.points import Points

MOST_POINTS, MOST_PROBES = 320, 240  # that a model sees
APART = 1e-12  # moves a probe off any point that is there already, so that it keeps its streams
RERUN = "rerun"  # the event of a stored replication that was run again, to check the simulator


class CannotExplain(ValueError):
    """The study lacks what an explanation needs. The message says what."""


class Observations:
    """A study's replications, and those of the probes that `explain` has run for it.

    Attributes:
        folder, plan: Where the journal is. Without one, only the points' means are known.
        answer: The result's point in the unit cube.
        search: It holds the samples, and is never asked for a job.
        probed: The accounts of the probes' journal, in which every job stays open.
        spent: The simulator calls that `explain` has made for this study.
    """

    def __init__(self, result: Result, folder: Path | None) -> None:
        if isinstance(result.space, Alternatives):
            raise CannotExplain(
                "A selection compares given alternatives, and has no model of what lies between "
                "them. So it has no effects, safe ranges or model plots."
            )
        if result.x is None:
            raise CannotExplain("No replication has succeeded yet, so there is nothing to explain.")
        self.result, self.folder, self.space = result, folder, result.space
        self.plan = replace(Plan.read(folder), space=result.space) if folder else None
        self.answer = self.space.encode(result.x)
        self.search = self._from_journal() or self._from_means()
        self.ledger, self.samples = self.search.ledger, self.search.samples
        self._of_study = Window(self.samples, MOST_POINTS, radius=1e9).move_to(self.answer, 1)
        self.probed, self.spent = Accounts(), 0
        self._probes: dict[int, int] = {}  # the point of each job that the search has taken
        self.catch_up()

    def _from_journal(self) -> Search | None:
        if self.folder and self.plan and self.plan.seed == self.result.seed:  # or it is another's
            records = [record for record, _ in read_journal(self.folder)]
            with suppress(Diverged):  # the journal is damaged
                return adopted(self.plan, records, {"job": 0, "give_up": True})
        return None

    def _from_means(self) -> Search:
        """Replications with each point's mean and deviation stand in for its real ones."""
        result, points = self.result, Points(self.result)
        self.folder = self.plan = None
        if result.statistic or result.scenarios:
            raise CannotExplain("This study's figure needs its journal. Run it with out=.")
        search = Search(self.space, CGLO(), seed=0, width=1, budget=None, maximize=result.maximize)
        for row in np.flatnonzero(points.known | (points.count == 0)):
            offsets = np.arange(points.count[row]) - (points.count[row] - 1) / 2
            if len(offsets) > 1:
                offsets *= points.deviation[row] / offsets.std(ddof=1)
            failed = np.full(points.runs[row] - points.count[row], np.nan)
            values = search.samples.signed(np.r_[points.mean[row] + offsets, failed])
            search.samples.record(search.samples.add(points.units[row]), values)
        return search

    def points(self) -> Indices:
        """The rows of the samples that a model is to see."""
        probes = np.array(list(self._probes.values())[-MOST_PROBES:], dtype=np.int64)
        return np.r_[self._of_study, probes[self.samples.valued[probes]]]

    def catch_up(self) -> None:
        """Take in the probes that have been finished since the last call."""
        if self.folder is None or self.plan is None:
            return
        records = read_journal(self.folder / PROBES)
        reruns = sum(record == {"event": RERUN} for record, _ in records)
        self.spent = self.probed.catch_up(self.folder / PROBES).replications + reruns
        for number, probe in self.probed.open.items():
            if probe.missing or number in self._probes:
                continue
            unit = probe.job.unit + APART * (1 + number)
            job = replace(probe.job, id=self.ledger.jobs, unit=unit)
            self.search.adopt(job)
            rows = probe.rows(self.plan.columns)
            self.search.tell(job.id, with_failures_valued(rows, unit, self.plan, self.probed))
            self._probes[number] = self.samples.add(unit)

    def job_for(self, number: int, unit: Array, streams: Indices) -> Replicate:
        """A probe as the workers get it: a stream of the search may stand for a group of theirs."""
        draft = Replicate(self.ledger.jobs, "search", number, unit, 0, streams, NO_REGION)
        self.ledger.pending[draft.id] = draft
        job = self.search.job(draft.id)
        del self.ledger.pending[draft.id]
        assert isinstance(job, Replicate)
        return replace(job, id=number)
