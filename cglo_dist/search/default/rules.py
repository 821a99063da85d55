"""The default method's steps, which `docs/method.md` sets beside the paper's."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cglo_dist.arrays import Array, Indices
from cglo_dist.search.allocation import ocba_batch
from cglo_dist.search.default.acquisition import improvement
from cglo_dist.search.default.beliefs import lead_over, mean_at, residuals_at
from cglo_dist.search.default.box import Box
from cglo_dist.search.default.exploration import LATE, Exploration
from cglo_dist.search.default.opening import SCOUTS, Opening
from cglo_dist.search.default.region import MOST_POINTS, Proposal, Region
from cglo_dist.search.default.survey import point_on_a_floor, widest_gaps
from cglo_dist.search.default.tuning import Tuning
from cglo_dist.search.jobs import NO_REGION, Fit, Replicate
from cglo_dist.search.ledger import Ledger
from cglo_dist.search.rules import Finalist, Lead, Rules, Visit
from cglo_dist.search.settings import CGLO

MOST_FINALISTS = 3
LAST_WINDOW = 600  # points
LARGEST_PLAN = 64  # points; choosing more at once would keep idle workers waiting for seconds
LEAST_CONTEST, LONE_CONTEST = 4, 8  # replications; the second if no other region rivals the leader
CLEAR_LEAD = 6.0  # deviations
CHECKS = 0.75  # repeats that look for noise until some is seen, per root of the replications
ELSEWHERE = 0.3  # what a region's result counts for towards the global model's next fit


@dataclass(eq=False)
class PlannedVisit(Visit):
    """A visit whose points are all chosen at its start.

    It is `contested` if its region won it by promise, and then ends when another overtakes that.
    Visits for exploring, or for a new region's trial, run to the end of their `plan`.
    """

    plan: list[Proposal] = field(default_factory=list)
    contested: bool = False


class DefaultRules(Rules[PlannedVisit]):
    """Opens a region for each basin, and divides the replications between them.

    Attributes:
        whole: the region of the global model.
        regions, ranked: the other regions, by number and best first.
        opening: the first points of a search that starts from the user's own.
        seemed_exact: no noise had shown by the last step.
        owners: the region of each job under way.
        unallocated: the local steps' replications since the last OCBA batch.
        checks: the repeats that were made to look for noise.
    """

    def __init__(self, ledger: Ledger, settings: CGLO, tuning: Tuning) -> None:
        super().__init__(ledger)
        self.tuning = tuning if settings.common_random_numbers else replace(tuning, block=0.0)
        self.whole = Region(ledger, self.tuning, NO_REGION, np.full(self.space.dimensions, 0.5))
        self.regions: dict[int, Region] = {}
        self.ranked: list[Region] = []
        self.exploration = Exploration(self.whole)
        self.opening: Opening | None = None
        self.seemed_exact = False
        self.owners: dict[int, int] = {}
        self.unallocated = self.checks = 0

    def _region(self, number: int) -> Region | None:
        return self.whole if number == NO_REGION else self.regions.get(number)

    @property
    def _searches_outward(self) -> bool:
        return bool(self.ledger.given)

    # Step 1: the design and the fits

    def design_points(self) -> int:
        ledger, free = self.ledger, self.space.free
        if self._searches_outward:  # the survey can wait for the exploring share
            return len(ledger.given) + SCOUTS
        survey = self.exploration.share * min(ledger.budget / 8, 40 * free)
        return int(
            max(self.tuning.design * (free + 1), min(ledger.width, ledger.budget / 4), survey)
        )

    def design_streams(self, number: int) -> Indices:
        """The first point runs twice, to show whether there is noise."""
        return self.whole.streams.take(max(self.ledger.budget // MOST_POINTS, 1 + (number == 0)))

    def prepare(self) -> bool:
        self.ledger.failure_map.update()
        if self.samples.noisy and self.seemed_exact and self.ranked:
            self._start_over()
        self.seemed_exact = self.samples.deterministic
        if not self.ledger.pairs and self.ledger.asked > LATE * self.ledger.ceiling:
            self.ledger.pairs = self._pairs_needed()
        elder = max(self.ranked, key=lambda region: region.spent, default=None)
        for region in (self.whole, *self.ranked):
            region.models.elder = {} if elder in (None, region) else dict(elder.models.fitted)
        for region in self.ranked:
            if region.models.fitted and region.models.due and not region.outdated:
                region.models.fit_on_workers(region.seen_points())
        return self.samples.successes > 0 or self._searches_outward

    def _pairs_needed(self) -> int:
        """The pairs of runs that would show the leader's gain on the baseline by two errors."""
        given, leader = self.ledger.given, self.ranked[0] if self.ranked else None
        if not (given and leader and leader.models.fitted and self.samples.noisy):
            return 1
        lead = self.lead(leader.optimum, given[0])
        sober = lead.mean - lead.deviation  # the leader was picked for looking good
        needed = (2 * lead.scatter / max(sober, 1e-3 * lead.scatter, 1e-300)) ** 2
        return max(int(min(needed, self.tuning.pairs * self.ledger.budget)), 1)

    def _start_over(self) -> None:
        """A simulator that seemed exact has shown noise, so its models and basins were wrong."""
        kept = next((region for region in self.ranked if region.box), self.ranked[0])
        kept.forget_models()
        self.whole.forget_models()
        self.regions, self.ranked = {kept.number: kept}, [kept]
        self._step(kept, 0)

    def fitted(self, job: Fit, result: Any) -> None:
        if region := self._region(job.region):
            region.models.take(job.id, result)

    def simulated(self, job: Replicate, values: Array) -> None:
        owner = self._region(self.owners.pop(job.id)) if job.id in self.owners else None
        if owner is not None:
            owner.under_way -= 1
        self.whole.models.results += 1 if owner is self.whole else ELSEWHERE
        for region in self.ranked:
            region.models.results += region is owner or bool(region.window.covers(job.unit))

    # Step 2.1: the global step

    def global_step(self, visits: list[PlannedVisit]) -> PlannedVisit | None:
        """A visit only hands out jobs, so those of many regions are under way at once."""
        ledger, known = self.ledger, np.count_nonzero(self.samples.rows["count"])
        if visits:
            return None
        if self._searches_outward and not self.ranked:
            return self._opening_visit()
        wanted = min(self.design_points() // 2, 2 * self.space.free + 2) if ledger.pending else 0
        if known < min(max(self.space.free + 2, wanted), self.space.size):
            return self._visit_gaps(1)
        return self._next_visit()

    def _opening_visit(self) -> PlannedVisit | None:
        self.opening = opening = self.opening or Opening(self.ledger, self.tuning)
        if (unit := opening.next_point()) is not None:
            return PlannedVisit(NO_REGION, plan=[Proposal(unit, self._survey_replications)])
        if not self.samples.successes:
            return None
        if len(better := opening.better_scouts()):
            self._step(self._open(self.samples.units[better[0]]), 0)
        if opening.box_is_worthwhile:
            self._step(self._open(opening.box.home, opening.box), 0)
        return self._next_visit()

    def _next_visit(self) -> PlannedVisit:
        if not self.ranked:
            return self._visit(self._open(super().leader().unit))
        while len(self.ranked) > 1 and self.ranked[0].outdated:  # it may lead by luck
            self._step(self.ranked[0], 0)
        for region in self.ranked:
            allowed = region.points // 2 if region.models.fitted else 0  # its points under way
            if region.on_trial and region.under_way <= allowed:
                return self._visit(region)
        unplaced = self.samples.failures * (not self.ledger.failure_map.neighbours)
        # Until failures are known to depend on the place, other places are tried for comparison.
        if self.exploration.gap_points < min(unplaced // 2, self.space.free + 5):
            return self._visit_gaps(1)
        exploring = self.exploration.is_due(self.ranked)
        if (start := self.exploration.new_start(self.ranked, exploring)) is not None:
            region = self._open(start)
            return PlannedVisit(region.number, plan=region.probes(self._survey_replications))
        if not exploring:
            return self._visit(self._most_promising(), contested=True)
        if self.exploration.gap_points < self.tuning.gaps * self.whole.points:
            return self._visit_gaps(self._plan_size(self.whole))
        if self.whole.models.fitted and self.whole.models.due:
            self.whole.models.fit_on_workers(self.whole.seen_points())
        return self._visit(self.whole)

    def _improvement(self, region: Region) -> float:
        """The improvement on the leading region's optimum that this region is expected to give."""
        leader = self.ranked[0]
        if region is leader or region.missed > leader.missed:
            return region.gain * (region is leader)
        own, best = region.optimum, leader.optimum
        doubt = np.linalg.norm([own.deviation, best.deviation, region.promise]) + 1e-300
        return float(improvement(np.array(own.value - best.value), np.array(doubt)))

    def _is_rival(self, region: Region) -> bool:
        return self._improvement(region) > self.ranked[0].gain / 100

    def _most_promising(self) -> Region:
        """As in the paper's gEI, a region counts for less the more it has had."""
        assessed = [region for region in self.ranked if region.models.fitted]
        live = [region for region in assessed if not region.exhausted] or assessed
        return max(live, key=lambda r: self._improvement(r) / (r.spent + self.ledger.budget / 50))

    def _open(self, unit: Array, box: Box | None = None) -> Region:
        region = Region(self.ledger, self.tuning, len(self.exploration.starts), unit, box)
        self.regions[region.number] = region
        self.ranked.append(region)
        self.exploration.starts.append(unit.copy())
        return region

    # Step 2.2: the local steps

    def _plan_size(self, region: Region) -> int:
        """Points chosen with one model: more as each tells less, and to fill a wide round."""
        size = min(len(self.samples) / 40, region.window.capacity / 8)
        size = min(size, 3 + region.points / 3) if region.trial else size
        return int(max(size, min(self.ledger.width / 8, LARGEST_PLAN), 1))

    def _visit(self, region: Region, contested: bool = False) -> PlannedVisit:
        plan = self._step(region, self._plan_size(region))
        return PlannedVisit(region.number, plan=plan, contested=contested)

    def _step(self, region: Region, size: int, last: bool = False) -> list[Proposal]:
        if region.is_global:
            # A region that has given up on its basin must not keep a new one out of it.
            best = self.ranked[0].optimum.value
            hopeful = [r for r in self.ranked if r.optimum.value - 2 * r.optimum.deviation <= best]
            return region.step(size, hopeful)
        better = [r for r in self.ranked[: self.ranked.index(region)] if r.models.fitted]
        plan = region.step(size, better, last)
        if region.same_as is not None:
            self._merge(region, self.regions[region.same_as])
        self.ranked = sorted(
            self.regions.values(), key=lambda r: (r.missed, r.optimum.value + r.optimum.deviation)
        )
        return plan

    def _merge(self, *pair: Region) -> None:
        """Join two regions of one basin. The busier stays, since the other may lead by luck."""
        other, heir = sorted(pair, key=lambda region: region.spent)
        heir.points, heir.spent = heir.points + other.points, heir.spent + other.spent
        if other.optimum.value < heir.optimum.value:
            heir.centre = other.centre
            if heir.box:
                heir.box.include(other.centre)
        del self.regions[other.number]

    @property
    def _survey_replications(self) -> int:
        return max(self.whole.replication_range()[0], round(self.whole.replications / 2))

    def _visit_gaps(self, size: int) -> PlannedVisit:
        count = self._survey_replications
        plan = [Proposal(unit, count) for unit in widest_gaps(self.ledger, size)]
        self.exploration.gap_points += len(plan)
        return PlannedVisit(NO_REGION, plan=plan)

    def local_step(self, visit: PlannedVisit) -> Replicate | None:
        region = self._region(visit.region)
        if region is None or not visit.plan:
            return None
        proposal = visit.plan.pop(0)
        streams = region.streams.take(proposal.replications, proposal.unit)
        job = self.ledger.simulate(proposal.unit, len(streams), "search", region.number, streams)
        if job is not None:
            self._entrust(job, region)
            region.points += 1
            self.exploration.explored += job.count * (region.is_global or region.on_trial)
            self.unallocated += job.count * visit.contested
        return job

    def _entrust(self, job: Replicate, region: Region) -> None:
        self.owners[job.id] = region.number
        region.under_way += 1
        region.spent += job.count

    def should_switch(self, visit: PlannedVisit) -> bool:
        """True when the plan is done, or when its jobs have put another region ahead."""
        overtaken = visit.contested and self._most_promising().number != visit.region
        return not visit.plan or overtaken

    # Step 3: allocation

    def allocate(self, visit: PlannedVisit) -> None:
        """OCBA between the regions' best points, as far as the doubt is about which region."""
        if not self.ranked:
            return
        if self.samples.noisy:
            self._ocba()
        else:
            self._look_for_noise()

    def _ocba(self) -> None:
        racing = [region for region in self.ranked if not region.on_trial] or self.ranked[:1]
        stakes = sum(map(self._improvement, racing[1:]))
        share = stakes / (stakes + racing[0].gain) if stakes else 0.0
        batch = int(self.tuning.ocba * share * self.unallocated)
        if batch < 2 * racing[0].replications:
            self.unallocated *= share > 0
            return
        self.unallocated = 0
        held = np.array([max(region.spent, 1) / 3 for region in racing])
        means = np.array([region.best.value for region in racing])
        deviations = np.array([region.best.deviation for region in racing]) * np.sqrt(held)
        for region, count in zip(racing, ocba_batch(means, deviations, held, batch), strict=True):
            if job := self.ledger.replicate(self.samples.add(region.best.unit), count, "ocba"):
                self._entrust(job, region)

    def _look_for_noise(self) -> None:
        """Repeat the point that lies furthest from what its neighbours say: it may be a shock.

        Of n replications, about `CHECKS` times the root of n are such repeats.
        """
        region, rows = self.ranked[0], self.samples.rows
        if self.checks + 1 > CHECKS * np.sqrt(self.ledger.asked) or not region.models.fitted:
            return
        points = region.seen_points()
        outputs = [model.surprises() for model in region.models.processes(points)]
        surprises = np.where(rows["asked"][points] == 1, np.max(outputs, axis=0), -np.inf)
        if surprises.max() > -np.inf:
            point = int(points[surprises.argmax()])
            self.checks += self.ledger.replicate(point, 1, "ocba") is not None

    def may_work(self, point: int) -> bool:
        """Try it once more, or several times if the user gave it. A model may ask for it again."""
        unit = self.samples.units[point]
        given = any(np.array_equal(unit, each) for each in self.ledger.given)
        first = self.samples.rows["failures"][point] < 2
        return given or bool(first and self.ledger.failure_map.sound(unit[None])[0])

    # Step 4: the answer

    @property
    def _needs_model(self) -> bool:
        """Without noise, the best value seen is the answer."""
        samples = self.samples
        return (
            samples.noisy
            or not samples.exact[0]
            or any(map(samples.is_coin, range(len(samples.least))))
        )

    def leader(self) -> Finalist:
        """The leading region's best point, unless one too new for its model is far better."""
        if not (self.ranked and self._needs_model):
            return super().leader()
        best, seen = self.ranked[0].best, int(self.ranked[0].window.points.max(initial=-1)) + 1
        rows = self.samples.rows[seen:]
        means = np.where(rows["count"] > 2, rows["mean"][:, 0], np.inf)
        if means.min(initial=np.inf) < best.value - CLEAR_LEAD * best.deviation:
            late = self._sampled(point := seen + int(means.argmin()))
            if late.value + CLEAR_LEAD * late.deviation < best.value:
                return late if point in self.samples.eligible() else best
        return best

    def belief(self, point: int) -> Finalist:
        sampled = super().belief(point)
        region = next((r for r in self.ranked if point in r.window.points), None)
        if region is None or not self._needs_model:
            return sampled
        value, deviation = mean_at(region, sampled.unit)
        return replace(sampled, value=value, deviation=deviation)

    def lead(self, finalist: Finalist, unit: Array) -> Lead:
        region, point = self.regions.get(finalist.region), self.samples.find(unit)
        if region is None or not self._needs_model:
            return super().lead(finalist, unit)
        is_seen = region.window.sees(unit) if point is None else point in region.window.points
        return lead_over(region, finalist.unit, unit) if is_seen else super().lead(finalist, unit)

    def residuals(self, points: Indices, values: Array, output: int, at: Array) -> Array:
        """From the leading model, since few points have a second replication to compare with."""
        region = self.ranked[0] if self.ranked and self.samples.noisy else None
        if (
            region
            and region.models.fitted
            and (seen := np.isin(points, region.window.points)).any()
        ):
            return residuals_at(region, at, points[seen], values[seen], output)
        return super().residuals(points, values, output, at)

    def selection_size(self) -> int:
        size = int(self.tuning.contest * self.ledger.budget)
        # It is decided while a width of jobs is still out, so a smaller one would tell nothing.
        least = LEAST_CONTEST if len(self.ranked) > 1 else LONE_CONTEST
        least = max(least, 2 * self.ledger.width)
        return size if size >= least and not self.samples.deterministic else 0

    def finalists(self) -> list[Finalist]:
        """The best regions' optima, and a simulated point in case the leading model is wrong."""
        if not self._needs_model:
            return [super().leader()]
        for region in self.ranked[: 2 * MOST_FINALISTS] or [self._open(super().leader().unit)]:
            if region.number not in self.regions:  # merged a moment ago
                continue
            usual = region.window.capacity
            if region is self.ranked[0] or self._is_rival(region):
                region.window.resize(int(min(self.tuning.last_window * usual, LAST_WINDOW)))
                region.models.fit_here(region.seen_points())  # so many new points need two climbs
            region.models.fit_here(region.seen_points())
            self._step(region, 0, last=True)
            region.window.resize(usual)
        leader, *others = self.ranked[:MOST_FINALISTS]
        if (point := point_on_a_floor(self.samples, leader.optimum.value)) is not None:
            return [self._sampled(point)]
        if not self.selection_size():  # an untried point near failures is too great a risk
            return [leader.best if self.ledger.failure_map.neighbours else leader.optimum]
        # Within its own basin, the leader's model knows more than a short contest can show.
        rivals = [r.optimum for r in others if self._is_rival(r) and not leader.holds(r.centre)]
        return [leader.optimum, *rivals, replace(leader.best, backup=True)]
