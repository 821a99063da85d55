"""The default method's steps: which region or basin to work on next, and for how long."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cglo_dist.arrays import Array, Indices
from cglo_dist.model.fitting import Estimation
from cglo_dist.search.adaptive import finalists, race, schedule, starts
from cglo_dist.search.adaptive.atlas import Atlas
from cglo_dist.search.adaptive.basins import NEW, Basins, is_new, optimism
from cglo_dist.search.adaptive.crossing import Crossing
from cglo_dist.search.adaptive.pace import (
    Proposal,
    StreamBlocks,
    cost_of,
    initial_replications,
    usual_replications,
)
from cglo_dist.search.adaptive.scatter import OverallNoise, most_suspect
from cglo_dist.search.adaptive.survey import Survey
from cglo_dist.search.adaptive.trust_region import TrustRegion
from cglo_dist.search.jobs import NO_REGION, Fit, Replicate
from cglo_dist.search.ledger import Ledger
from cglo_dist.search.rules import Finalist, Rules, Visit
from cglo_dist.search.settings import CGLO

PILOTS = 4  # initial points that run twice or more on the same streams, to show the noise
MOST_VISITS = 4
SELECTION = 0.05  # of the budget
SECOND_START, LAST_START = 0.2, 0.85  # shares of the search


@dataclass(eq=False)
class PlannedVisit(Visit):
    """A visit with its points chosen, by a trust region or else by the survey."""

    plan: list[Proposal] = field(default_factory=list)
    basin: TrustRegion | None = None
    spent: int = 0


class AdaptiveRules(Rules[PlannedVisit]):
    def __init__(self, ledger: Ledger, settings: CGLO) -> None:
        super().__init__(ledger)
        self.pilot_blocks = StreamBlocks(ledger, settings.common_random_numbers)
        self.blocks = StreamBlocks(ledger, settings.common_random_numbers)
        self.basins = Basins(ledger, settings.common_random_numbers)
        self.atlas = Atlas(ledger)
        self.crossing = Crossing(self.atlas, self.basins)
        self.survey = Survey(self.atlas, self.crossing)
        self.turns = schedule.Turns()
        self.owners: dict[int, TrustRegion] = {}  # of the jobs under way
        self.ocba_credit = 0.0
        self.noise, self.noise_at = OverallNoise(), 0
        self.surveying_alone = False
        self.no_start_until = 0.0
        self.next_doubt = 30.0  # points

    @property
    def _progress(self) -> float:
        return self.ledger.asked / max(self.ledger.ceiling, 1)

    @property
    def _awaits_fit(self) -> bool:
        """One point at a time, a fit is worth waiting for; a wider search must keep going."""
        return self.ledger.fitting and self.ledger.width == 1

    def design_streams(self, number: int) -> Indices:
        if number < PILOTS:
            return self.pilot_blocks.take(max(initial_replications(self.ledger), 2), PILOTS)
        return self._survey_streams(initial_replications(self.ledger))

    def _survey_streams(self, count: int) -> Indices:
        """Distant points share many streams only if nearly all their noise then cancels."""
        block = 4 if self.noise.unshared > 0.3 else max(len(self.samples) // 2, 30)
        return self.blocks.take(count, block)

    def selection_size(self) -> int:
        return 0 if self.samples.deterministic else int(SELECTION * self.ledger.budget)

    def prepare(self) -> bool:
        if not self.samples.successes:
            return False
        if not self.atlas.ready and len(self.samples.known()) >= len(self.samples) / 2:
            self._refit_if_due()
        if self.samples.deterministic and len(self.samples) >= self.next_doubt:
            # Rare noise gets past a few repeats, but leaves a value that looks out of place.
            self.next_doubt = 1.5 * len(self.samples)
            self.ledger.replicate(most_suspect(self.samples), 1, "ocba")
        return not self._awaits_fit

    def _refit_if_due(self) -> None:
        self.atlas.refit_if_due()
        self.crossing.refit_if_due()

    def global_step(self, visits: list[PlannedVisit]) -> PlannedVisit | None:
        if len(visits) >= MOST_VISITS:
            return None
        if not self.atlas.ready:
            return self._fill()
        head_start = schedule.head_start(self.ledger, self.survey.promising, self.crossing.weight)
        if self._progress < head_start:
            self.surveying_alone = True
            return self._survey()
        if self.surveying_alone:
            self._hand_over()
        return None if self._awaits_fit else self._take_turn()

    def _hand_over(self) -> None:
        self.surveying_alone = False
        self.survey.renew_finds()
        self.basins.reassess(starts.MOST_HANDED_OVER, self.noise)
        for start in starts.handed_over(self.basins, self.survey, self.noise.variance):
            self._fit_if_due(self.basins.open(*start))

    def _take_turn(self) -> PlannedVisit | None:
        leader = self.basins.leader()
        refining = leader is not None and not self._converged(leader)
        late = refining and self._progress > schedule.LATE
        descending = leader.descending if leader else 1.0
        novelty, crossing = self.basins.novelty, self.crossing.weight
        shares = schedule.shares(self.ledger, novelty, crossing, descending, late)
        for task in self.turns.order(shares):
            if task == schedule.SURVEY:
                visit = self._survey()
            elif task == schedule.CHALLENGE:
                visit = self._challenge(late)
            else:
                visit = self._descend(leader) if leader and refining else None
            if visit is not None and visit.plan:
                self.turns.charge(task, cost_of(visit.plan) / shares[task])
                return visit
            if self._awaits_fit:
                return None
        if self.ledger.fitting and self.ledger.under_way >= self.ledger.width // 2:
            return None
        return self._survey()

    def _converged(self, basin: TrustRegion) -> bool:
        settled = basin.promise < 1e-7 * self.atlas.warp.scale and basin.rounds >= 4
        return basin.exhausted or (settled and basin.belief.within_limits)

    def _fill(self) -> PlannedVisit | None:
        """A random point, to keep a wide search busy until the first model is fitted."""
        if self.ledger.width == 1 or self._progress > 0.4:
            return None
        units = self.space.snap(self.ledger.rng.random((100, self.space.dimensions)))
        if (index := self.ledger.first_allowed(units, range(len(units)))) is None:
            return None
        proposal = Proposal(units[index].copy(), initial_replications(self.ledger))
        return PlannedVisit(NO_REGION, plan=[proposal])

    def _survey(self) -> PlannedVisit | None:
        self._refit_if_due()
        if self._awaits_fit:
            return None
        region, plan = self.survey.next_visit(self.basins.at_bounds)
        return PlannedVisit(region, plan=plan)

    def _challenge(self, late: bool) -> PlannedVisit | None:
        """A round in the most hopeful rival basin, or in a new one."""
        rivals = [basin for basin in self.basins.rivals() if not self._converged(basin)]
        # Rivals that are only within noise of the leader do not hold up a fresh start.
        free = not late and not any(basin.descending > 0.5 for basin in rivals)
        width = 1 + self.ledger.width // 8  # trust regions at a time
        if sum(map(is_new, rivals)) < width and (start := self._start(free)):
            rivals = [self.basins.open(*start)]
        for basin in sorted(rivals, key=lambda each: (optimism(each), each.under_way))[:width]:
            if basin.under_way < 2 * basin.round_size and (visit := self._descend(basin)):
                return visit
        return None

    def _start(self, free: bool) -> starts.Start | None:
        basins, leader, noise = self.basins, self.basins.leader(), self.noise.variance
        start = starts.overlooked_start(basins, leader, noise) if leader else None
        if leader and not start and self._progress < LAST_START:
            start = starts.surveyed_start(basins, leader, self.survey)
        due = self._progress >= SECOND_START and self.ledger.asked >= self.no_start_until
        if not start and free and (due or not basins.live):
            start = starts.isolated_start(basins, self.survey, noise)
            if start is None:
                self.no_start_until = self.ledger.asked + 0.02 * self.ledger.budget
        return start

    def _fit_if_due(self, basin: TrustRegion) -> None:
        region = self.atlas.locate(basin.ball.centre)
        for output, estimation in enumerate(basin.fits_due(self.noise)):
            self.owners[self.ledger.fit(f"basin {output}", region, estimation).id] = basin

    def _descend(self, basin: TrustRegion) -> PlannedVisit | None:
        if basin not in self.basins.live:  # merged away since it was picked
            return None
        self._fit_if_due(basin)
        if not basin.ready or self._awaits_fit:
            return None
        size = max(basin.round_size, self.ledger.width // 6)
        region = self.atlas.locate(basin.ball.centre)
        return PlannedVisit(region, plan=self.basins.step(basin, self.noise, size), basin=basin)

    def local_step(self, visit: PlannedVisit) -> Replicate | None:
        if not visit.plan:
            return None
        proposal, basin = visit.plan.pop(0), visit.basin
        if not self.ledger.repeats_pay and self.samples.find(proposal.unit) is not None:
            return self.local_step(visit)  # another visit got there first
        if basin is None:
            streams = self._survey_streams(proposal.replications)
        else:
            streams = basin.blocks.take(proposal.replications, 2 + 2 * self.space.free)
        region = self.atlas.locate(proposal.unit)
        job = self.ledger.simulate(proposal.unit, len(streams), "search", region, streams)
        if job is not None and basin is not None:
            self._entrust(job, basin)
            basin.own.add(job.point)
            basin.spent += job.count
            visit.spent += job.count
            if job.first == 0:
                self.basins.probes.add(job.point)
        return job

    def _entrust(self, job: Replicate, basin: TrustRegion) -> None:
        self.owners[job.id] = basin
        basin.under_way += 1

    def should_switch(self, visit: PlannedVisit) -> bool:
        return not visit.plan

    def allocate(self, visit: PlannedVisit) -> None:
        leader = self.basins.leader()
        if leader is None or not (visit.spent and self.samples.noisy):
            return
        racing = [leader, *(basin for basin in self.basins.rivals() if not is_new(basin))]
        racing = [basin for basin in racing if np.isfinite(basin.best.value)]
        if not racing:
            return
        self.ocba_credit += visit.spent * race.ocba_rate(racing, self._progress > schedule.LATE)
        if self.ocba_credit < 2 * usual_replications(self.ledger):
            return
        batch, self.ocba_credit = int(self.ocba_credit), 0.0
        for basin, count in zip(racing, race.ocba_counts(racing, batch), strict=True):
            if job := self.ledger.replicate(self.samples.add(basin.best.unit), count, "ocba"):
                self._entrust(job, basin)

    def fitted(self, job: Fit, result: Any) -> None:
        if not isinstance(job.task, Estimation):
            self.crossing.fitted(result)
            return
        hyper = result or job.task.fallback()
        if basin := self.owners.pop(job.id, None):
            basin.fitted(int(job.model.removeprefix("basin ")), hyper)
            if basin.ready and basin.inherited >= NEW and basin in self.basins.live:
                self.basins.step(basin, self.noise, 0)  # it may be ruled out at no cost
        else:
            self.atlas.fitted(job, hyper)

    def simulated(self, job: Replicate, values: Array) -> None:
        entry = self.samples.rows[job.point]
        if entry["region"] == NO_REGION:
            entry["region"] = self.atlas.locate(job.unit)
        if basin := self.owners.pop(job.id, None):
            basin.result_came(job, values[:, 0])
        surveyed = basin is None and job.purpose == "search" and entry["count"] > 0
        self.survey.changed(int(entry["region"]), job.point, surveyed)
        if self.samples.successes > 1.2 * self.noise_at:
            self.noise, self.noise_at = OverallNoise.of(self.samples), self.samples.successes

    def leader(self) -> Finalist:
        if not self.samples.noisy:
            return super().leader()
        leader = finalists.noisy_leader(self.atlas, self.basins.leader(), self.noise.variance)
        return finalists.surveyed_leader(self.survey, leader) if self.surveying_alone else leader

    def finalists(self) -> list[Finalist]:
        most = finalists.MOST_FINALISTS
        if not self.samples.noisy:
            bests = [self.samples.add(basin.best.unit) for basin in self.basins.standing()]
            found = [super().leader(), *(finalists.sampled(self.samples, p, 0.0) for p in bests)]
            return finalists.distinct(found)[:most]
        self.basins.reassess(most + 2, self.noise)
        found = finalists.noisy_finalists(self.atlas, self.basins.standing(), self.noise.variance)
        if self.surveying_alone or (self.survey.finds and not self.basins.standing()):
            self.survey.renew_finds()  # a time limit cut the search short
            found.insert(0, finalists.surveyed_leader(self.survey, found[0]))
        if self.crossing.is_trusted:
            found = finalists.with_main_effects(self.crossing, found)
        return finalists.distinct(found)[: max(self.selection_size() // 3, 2)]
