"""The search for a front: the parts of the loop, the rules and the ending that differ."""

from dataclasses import replace
from typing import Any

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.search.default.rules import LAST_WINDOW, DefaultRules, PlannedVisit
from cglo_dist.search.ending.answer import Answer, Member
from cglo_dist.search.ending.estimate import NOISE_FREE_CHECKS, Ending, Fresh
from cglo_dist.search.ending.noise import noise_near
from cglo_dist.search.ending.verdict import summary
from cglo_dist.search.front.region import FrontRegion
from cglo_dist.search.front.volume import undominated
from cglo_dist.search.jobs import Replicate
from cglo_dist.search.ledger import Ledger
from cglo_dist.search.loop import Search
from cglo_dist.search.rules import Finalist, Rules
from cglo_dist.search.settings import CGLO
from cglo_dist.search.sizing import front_reserve, front_size

GAPS = 0.3  # the part of the exploring share that fills gaps; the rest has no other basin to go to


class FrontRules(DefaultRules):
    """One region holds the whole front, so there is nothing to switch to or allocate between."""

    @property
    def _searches_outward(self) -> bool:
        return False  # a front spans far more than the surroundings of any one setting

    def _front(self) -> FrontRegion:
        if not self.ranked:
            start = Rules.leader(self).unit
            self.regions[0] = FrontRegion(self.ledger, self.tuning, start)
            self.ranked = [self.regions[0]]
        region = self.ranked[0]
        assert isinstance(region, FrontRegion)
        return region

    def _next_visit(self) -> PlannedVisit:
        region, size = self._front(), self._plan_size(self.whole)
        exploration = self.exploration
        if region.exhausted or exploration.explored < GAPS * exploration.share * self.ledger.asked:
            region.exhausted = False
            return self._visit_gaps(size)
        return PlannedVisit(region.number, plan=region.step(max(size, 2), []))

    def selection_size(self) -> int:
        return 0

    def leader(self) -> Finalist:
        return self.ranked[0].best if self.members else Rules.leader(self)

    @property
    def members(self) -> list[Finalist]:
        return self._front().members if self.ranked else []

    def finalists(self) -> list[Finalist]:
        region = self._front()
        region.window.resize(LAST_WINDOW)
        region.models.fit_here(region.seen_points())
        region.step(0, [])
        region.window.resize(region.capacity)
        return region.members


class FrontEnding(Ending):
    """Every finalist is a member, and all run on the same new streams. The first is the answer."""

    def __init__(self, ledger: Ledger, finalists: list[Finalist]) -> None:
        super().__init__(ledger, finalists, None)
        self.others: dict[int, Fresh] = {}

    def fresh_of(self, index: int) -> Fresh:
        if index == self.current():
            return self.fresh
        return self.others.setdefault(index, Fresh(len(self.samples.least)))

    def advance(self) -> None:
        ledger, points = self.ledger, self.contest.points
        self.chosen, ledger.ceiling = self.current(), ledger.budget
        each, spare = divmod(ledger.left, len(points))
        if self.samples.deterministic:
            each, spare = min(each, 0 if self.fresh.jobs else NOISE_FREE_CHECKS), 0
        if not (each or spare):
            return
        streams = ledger.new_streams(each + 1)
        for index, point in enumerate(points):
            purpose: Any = "estimate" if index == self.chosen else "front"
            if job := ledger.replicate(point, each + (index < spare), purpose, streams):
                self.fresh_of(index).jobs.append(job.id)

    def adopt(self, job: Replicate, finalist: Finalist) -> None:
        if job.purpose == "front":
            self.fresh_of(self.contest.admit(finalist)).jobs.append(job.id)
        else:
            super().adopt(job, finalist)

    def record(self, job: Replicate, values: Array) -> None:
        super().record(job, values)
        for fresh in self.others.values():
            if job.id in fresh.jobs:
                fresh.add(values, job.streams[: len(values)])


class FrontSearch(Search):
    def _new_rules(self) -> Rules[Any]:
        assert isinstance(self.settings, CGLO)
        return FrontRules(self.ledger, self.settings, self.tuning)

    def _finalists(self) -> list[Finalist]:
        return self.rules.finalists()

    def _new_ending(self, finalists: list[Finalist]) -> Ending:
        return FrontEnding(self.ledger, finalists)

    def _reserve(self) -> int:
        if self.samples.deterministic:
            return NOISE_FREE_CHECKS * front_size(self.ledger.budget)
        return front_reserve(self.ledger.budget)

    def answer(self) -> Answer | None:
        if (answer := super().answer()) is None:
            return None
        members = self._members(self.rules)
        members.sort(key=lambda member: self.samples.sign * member.means[0])
        count, notes = self.samples.objectives, list(answer.notes)
        means = np.reshape([m.means[:count] for m in members], (-1, count))
        if beaten := np.count_nonzero(~undominated(means * self.samples.signs[:count])):
            notes.append(
                f"Another member did better than {beaten} of the front's {len(members)} in every "
                "objective. That may be chance, so they are kept."
            )
        return replace(
            answer,
            runners_up=(),
            separated=None,
            limits=answer.limits[count - 1 :],
            notes=tuple(notes),
            front=tuple(members),
        )

    def _members(self, rules: Rules[Any]) -> list[Member]:
        """By their fresh replications or, before those, by the models."""
        ending, signs, members = self.ending, self.samples.signs, []
        if isinstance(ending, FrontEnding):
            hopes = ending.contest.finalists
        else:
            hopes = rules.members if isinstance(rules, FrontRules) else []
        for index, hope in enumerate(hopes):
            point = self.samples.find(hope.unit)
            values = ending.fresh_of(index).values if isinstance(ending, FrontEnding) else None
            if values is not None and len(values):
                noises = (noise_near(rules, hope.unit, column) for column in range(len(signs)))
                means, intervals = zip(*map(summary, values.T, noises, signs), strict=True)
                members.append(Member(point, hope.unit, means, intervals))
            elif hope.means is not None and (point is None or not self.samples.dead()[point]):
                means = tuple(hope.means * signs[: len(hope.means)])
                members.append(Member(None, hope.unit, means, (None,) * len(means)))
        return members
