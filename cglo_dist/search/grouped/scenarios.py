"""The search for one setting that serves many scenarios, on their mean or in the worst of them.

A group is a round of the scenarios, so their differences are no noise to the rules. For the worst,
the rules also get each scenario's value and model it apart, since the worst of single replications
would favour the quietest setting over the best.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from cglo_dist.arrays import Array, Indices
from cglo_dist.search.ending.answer import Answer
from cglo_dist.search.ending.estimate import Ending
from cglo_dist.search.ending.intervals import Noise
from cglo_dist.search.ending.verdict import Verdict, summary
from cglo_dist.search.grouped.scenario_verdict import ScenarioVerdict
from cglo_dist.search.grouped.search import GroupedSearch
from cglo_dist.search.grouped.strata import Calls, spread_by_weight
from cglo_dist.search.jobs import ENDING, Replicate
from cglo_dist.search.rules import Finalist
from cglo_dist.search.samples import LARGEST_VALUE
from cglo_dist.search.selection.search import Selection

RECENT = 3000  # replications that are kept, to stand in for failed ones


class ScenarioSearch(GroupedSearch):
    """A replication's scenario is its stream modulo their number. The `weights` add up to 1.

    If the budget is too small for whole rounds, a group of the search meets only some scenarios.
    `kept` has the replications of each job from which a figure may come.
    """

    def __init__(
        self, *arguments: Any, weights: Array, worst: bool, maximize: bool, **options: Any
    ) -> None:
        further = [-1.0 if maximize else 1.0] * len(weights) * worst
        super().__init__(*arguments, maximize=maximize, further=further, **options)
        self.weights, self.samples.is_worst_case = weights, worst
        self.is_whole = self.group == len(weights)
        self.stride = len(weights) * (1 if self.is_whole else self.group)
        self.ledger.least_estimate = -(-2 * len(weights) // self.group)
        self.outputs = len(self.samples.least) - len(further)
        self.recent = Calls.joined([], self.outputs)
        self.kept: dict[int, Calls] = {}

    def _offsets(self, job: Replicate) -> Indices:
        places, count = np.arange(self.group), len(self.weights)
        if self.is_whole:
            return places
        if job.purpose in ENDING[1:]:  # the estimate takes them in turn, so each gets its figure
            return places * count + (job.streams[:, None] * self.group + places) % count
        return places * count + spread_by_weight(self.weights, job.streams, self.group)

    def _keeps(self, job: Replicate) -> bool:
        return job.purpose in ENDING[1:]

    def _reduced(self, job: Replicate, rows: Array) -> Array:
        good = np.isfinite(rows).all(axis=1, keepdims=True)
        rows = np.where(good, rows.clip(-LARGEST_VALUE, LARGEST_VALUE), np.nan)
        rows[:, 0] *= self.samples.sign
        streams = job.streams[: len(rows)]
        points, scenarios = np.full(len(rows), job.point), streams % len(self.weights)
        calls = Calls(points, streams // self.stride, scenarios, rows)
        if self._keeps(job):
            self.kept[job.id] = calls
        rounds = self._mended(calls).reshape(-1, self.group, self.outputs)
        self.recent = Calls.joined([self.recent, calls], self.outputs).part(slice(-RECENT, None))

        weights = self.weights if self.is_whole else np.full(self.group, 1 / self.group)
        means = weights @ rounds
        if self.samples.is_worst_case:
            values = rounds[:, :, 0]
            means = np.column_stack([values.max(axis=1), values, means[:, 1:]])
        return means * self.samples.signs

    def _mended(self, calls: Calls) -> Array:
        """The rows, with a stand-in for each stray failure, lest it waste the rest of its round.

        A scenario's nearest earlier replication stands in, shifted as the round's others are from
        theirs. If that one failed too, the scenario does not work here, and the round fails.
        """
        if not calls.failed.any() or not len(self.recent.rows):
            return calls.rows
        units, recent = self.samples.units, self.recent
        distances = ((units[recent.points] - units[calls.points[0]]) ** 2).sum(axis=1)
        furthest_first = np.argsort(-distances, kind="stable")
        nearest = np.full((len(self.weights), self.outputs), np.nan)
        nearest[recent.scenarios[furthest_first]] = recent.rows[furthest_first]
        shape = (-1, self.group, self.outputs)
        rounds, earlier = calls.rows.reshape(shape), nearest[calls.scenarios].reshape(shape)
        known = np.isfinite(changes := rounds - earlier).sum(axis=1, keepdims=True)
        shifts = np.nansum(changes, axis=1, keepdims=True) / known.clip(1)
        return np.where(np.isnan(rounds) & (2 * known >= self.group), earlier + shifts, rounds)

    # A contest would compare the worst of single replications, so the models choose the answer.

    def _contest_size(self) -> int:
        return 0 if self.samples.is_worst_case else super()._contest_size()

    def _finalists(self) -> list[Finalist]:
        return super()._finalists()[: 1 if self.samples.is_worst_case else None]

    def _calls_of(self, jobs: Any) -> Calls:
        return Calls.joined([self.kept[job] for job in jobs if job in self.kept], self.outputs)

    def _verdict(self, ending: Ending) -> Verdict:
        return ScenarioVerdict(ending, self.rules, self.weights, self.is_whole, self._calls_of)

    def _calls_at(self, answer: Answer) -> Calls:
        return self._calls_of(answer.estimate_jobs)

    def answer(self) -> Answer | None:
        if (answer := super().answer()) is None:
            return None
        calls, sign = self._calls_at(answer), self.samples.sign
        values = [calls.values_in(scenario) for scenario in range(len(self.weights))]
        # A rare bad day in one scenario warns of such days in all.
        residuals = np.concatenate([each - each.mean() if len(each) else each for each in values])
        figures = [
            summary(each, self._noise_in(scenario, each, residuals), sign)
            for scenario, each in enumerate(values)
        ]
        limits = answer.limits[self.samples.objectives - 1 :]
        return replace(answer, scenarios=tuple(figures), limits=limits)

    def _noise_in(self, scenario: int, values: Array, residuals: Array) -> Noise:
        seen, sign = np.append(self.recent.values_in(scenario), values), self.samples.sign
        if self.samples.deterministic or not len(seen):
            return Noise(np.inf, -np.inf)
        if np.isin(seen, (0.0, sign)).all():
            return Noise(min(sign, 0.0), max(sign, 0.0), two_valued=True)
        return Noise(float(seen.min()), float(seen.max()), residuals=residuals)


class ScenarioSelection(ScenarioSearch, Selection):
    """`select` under scenarios. The pick's figures come from all its replications."""

    def _keeps(self, job: Replicate) -> bool:
        return True

    def _calls_at(self, answer: Answer) -> Calls:
        calls = self._calls_of(self.kept)
        return calls.part(calls.points == answer.point)
