"""The default method's steps: which region or basin to work on next, and for how long."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cglo_dist.arrays import Indices
from cglo_dist.model.fitting import Estimation
from cglo_dist.search.adaptive.atlas import Atlas
from cglo_dist.search.adaptive.knobs import K
from cglo_dist.search.adaptive.pace import StreamBlocks, usual_replications
from cglo_dist.search.adaptive.scatter import OverallNoise
from cglo_dist.search.adaptive.starts import fresh_start
from cglo_dist.search.adaptive.survey import Proposal, Survey
from cglo_dist.search.adaptive.trust_region import TrustRegion
from cglo_dist.search.allocation import ocba_batch
from cglo_dist.search.jobs import NO_REGION, Fit, Replicate
from cglo_dist.search.ledger import Ledger
from cglo_dist.search.rules import Finalist, Rules, Visit
from cglo_dist.search.settings import CGLO

PROBES = 4  # initial points that run twice or more on the same streams, to show the noise
MOST_FINALISTS = 4
SURVEY, CHALLENGE, REFINE = range(3)


@dataclass(eq=False)
class PlannedVisit(Visit):
    """A visit with its points chosen: by the survey, or by the trust region numbered `basin`."""

    plan: list[Proposal] = field(default_factory=list)
    task: int = SURVEY
    basin: int | None = None
    spent: int = 0


class AdaptiveRules(Rules[PlannedVisit]):
    def __init__(self, ledger: Ledger, settings: CGLO) -> None:
        super().__init__(ledger)
        self.shared = settings.common_random_numbers
        self.blocks = StreamBlocks(ledger, self.shared)
        self.atlas = Atlas(ledger)
        self.survey = Survey(self.atlas)
        self.basins: list[TrustRegion] = []
        self.owners: dict[int, int] = {}  # job -> basin, for jobs under way
        self.local: set[int] = set()  # points that trust regions chose
        self.paths: list[Any] = []
        self.effort = [0.0, 0.0, 0.0]  # replications over share, for each task
        self.ocba_credit = 0.0
        self.noise = OverallNoise()
        self.noise_at = 0
        self.no_start_until = 0

    def design_streams(self, number: int) -> Indices:
        count = max(round(0.7 * usual_replications(self.ledger)), 1)
        if number < PROBES:
            return self.blocks.take(max(count, 2), PROBES)
        if number == PROBES:
            self.blocks.uses = 10**9
        return self.blocks.take(count, self._survey_block())

    def _survey_block(self) -> int:
        if not self.noise_at and len(self.samples) <= 2 * PROBES + self.ledger.width:
            self.noise = OverallNoise.of(self.samples)
        return 4 if self.noise.unshared > 0.3 else max(len(self.samples) // 2, 30)

    def selection_size(self) -> int:
        return 0 if self.samples.deterministic else int(K.select * self.ledger.budget)

    def prepare(self) -> bool:
        if not self.samples.successes:
            return False
        if len(self.samples) >= 1.2 * self.noise_at:
            self.noise, self.noise_at = OverallNoise.of(self.samples), len(self.samples)
        if not self.atlas.ready and len(self.samples.known()) >= len(self.samples) / 2:
            self.atlas.refit_if_due()
        # One point at a time, a fit is worth waiting for; a wide search must keep going.
        return not (self.ledger.fitting and self.ledger.width == 1)

    def _standing(self) -> list[TrustRegion]:
        """The assessed basins, best first."""
        basins = [b for b in self.basins if np.isfinite(b.value) and not b.merged]
        return sorted(basins, key=lambda b: (round(b.excess, 1), b.value + b.deviation))

    def _hopeful(self, basin: TrustRegion, leader: TrustRegion) -> bool:
        if basin.merged or basin.spent_out:
            return False
        if basin.rounds < 2:
            return True
        if basin.rounds < 5 and basin.lowest_seen < leader.value + leader.deviation:
            return True
        doubt = np.hypot(basin.deviation, leader.deviation)
        if leader.excess > 0.05 or basin.excess > 0.05:
            return basin.rounds < 8 or basin.excess <= leader.excess
        return bool(basin.value - K.z * (doubt + basin.promise) < leader.value)

    def _converged(self, basin: TrustRegion) -> bool:
        small = basin.promise < 1e-7 * self.atlas.warp.scale and basin.rounds >= 4
        return basin.spent_out or (small and not basin.excess > 0.05)

    def global_step(self, visits: list[PlannedVisit]) -> PlannedVisit | None:
        if len(visits) >= 4:
            return None
        if not self.atlas.ready:
            return self._fill()
        progress = self.ledger.asked / self.ledger.ceiling
        standing = self._standing()
        leader = standing[0] if standing else None
        late = progress > K.polish and leader is not None and not self._converged(leader)
        cover = np.log(self.ledger.budget / usual_replications(self.ledger)) / self.space.free
        shares = [0.0 if late else K.share_explore * min(cover, 3.5), K.share_start, K.share_lead]
        merged = sum(basin.merged for basin in self.basins)
        novelty = ((len(self.basins) - merged + 1) / (len(self.basins) + 1)) ** K.uni
        shares[SURVEY] *= novelty
        shares[CHALLENGE] *= novelty
        if leader is not None:
            shares[REFINE] = K.late_lead if late else shares[REFINE] * (1 + K.rush * leader.descending)
        else:
            shares[CHALLENGE] *= 1 + K.rush
        for task in np.argsort(self.effort, kind="stable"):
            if not shares[task]:
                continue
            visit = self._visit(task, leader, progress, late)
            if visit is not None and visit.plan:
                cost = sum(proposal.replications for proposal in visit.plan)
                # A task that had nothing to do gains no claim on the future by it.
                self.effort = [max(effort, self.effort[task]) for effort in self.effort]
                self.effort[task] += cost / shares[task]
                return visit
            if self.ledger.fitting and self.ledger.width == 1:
                return None
        if self.ledger.fitting and self.ledger.under_way >= self.ledger.width // 2:
            return None
        return self._visit(SURVEY, leader, progress, late)

    def _fill(self) -> PlannedVisit | None:
        """Random points, to keep a wide search busy until the first model is fitted."""
        if self.ledger.width == 1 or self.ledger.asked > 0.4 * self.ledger.ceiling:
            return None
        units = self.space.snap(self.ledger.rng.random((100, self.space.dimensions)))
        index = self.ledger.first_allowed(units, range(len(units)))
        if index is None:
            return None
        count = max(round(0.7 * usual_replications(self.ledger)), 1)
        return PlannedVisit(NO_REGION, plan=[Proposal(units[index].copy(), count)])

    def _visit(
        self, task: int, leader: TrustRegion | None, progress: float, late: bool
    ) -> PlannedVisit | None:
        if task == SURVEY:
            self.atlas.refit_if_due()
            if self.ledger.fitting and self.ledger.width == 1:
                return None
            region, plan = self.survey.best_region()
            return PlannedVisit(region, plan=plan)
        if task == REFINE:
            return (
                None if leader is None or self._converged(leader) else self._descend(leader, task)
            )
        rivals = [
            b
            for b in self.basins
            if b is not leader
            and (leader is None or self._hopeful(b, leader))
            and not self._converged(b)
        ]
        if leader is not None and not any(b.rounds < 2 for b in rivals):
            point, stray = self._surest(leader)
            if stray and leader.descending < 0.5 and all(point != b.own[0] for b in self.basins):
                gaps = np.sort(((self.samples.units - self.samples.units[point]) ** 2).mean(axis=1))
                radius = max(0.7 * np.sqrt(gaps[: 2 + self.space.free][-1]), 1e-6)
                self.basins.append(TrustRegion(self.ledger, point, radius, self.shared))
                rivals = [self.basins[-1]]
        if leader is not None and progress < 0.85 and not any(b.rounds < 2 for b in rivals):
            for hope, point, length in sorted(self.survey.hints.values()):
                if hope > leader.value + leader.deviation:
                    break
                unit = self.samples.units[point][None]
                if all(point != b.own[0] for b in self.basins) and not any(
                    b.distances(unit)[0] < 1.2 and (b is leader or b.value < hope + 2 * b.deviation + 2 * leader.deviation)
                    for b in self._standing()
                ):
                    self.basins.append(TrustRegion(self.ledger, point, min(0.7 * length, 0.3), self.shared))
                    rivals = [self.basins[-1]]
                    break
        # Rivals that are only within noise of the leader do not hold up a fresh start.
        if not late and not any(b.rounds < 2 or b.descending > 0.5 for b in rivals):
            if (basin := self._start(progress)) is not None:
                rivals = [basin]
        for basin in sorted(rivals, key=self._optimism)[: 1 + self.ledger.width // 8]:
            if (visit := self._descend(basin, task)) is not None:
                return visit
        return None

    def _optimism(self, basin: TrustRegion) -> float:
        if basin.rounds < 2:
            return -np.inf
        hope = basin.value - K.z * (basin.deviation + basin.promise)
        return min(hope, basin.lowest_seen) if basin.rounds < 5 else hope

    def _start(self, progress: float) -> TrustRegion | None:
        if self.ledger.asked < self.no_start_until or (self.basins and progress < K.first):
            return None
        surveyed = np.setdiff1d(np.arange(len(self.samples)), list(self.local))
        tried = {basin.own[0] for basin in self.basins}
        covered = np.zeros(len(self.samples), dtype=bool)
        for basin in self._standing()[:20]:
            if not basin.rough:
                covered |= basin.distances(self.samples.units) < K.cover
        start = fresh_start(
            self.samples, surveyed, covered, self.noise.variance, tried, np.array(self.paths)
        )
        if start is None:
            self.no_start_until = self.ledger.asked + 0.02 * self.ledger.budget
            return None
        point, radius = start
        if (hint := self.survey.hints.get(int(self.samples.rows["region"][point]))) and self.basins:
            radius = min(radius, hint[2])
        self.basins.append(TrustRegion(self.ledger, point, radius, self.shared))
        return self.basins[-1]

    def _descend(self, basin: TrustRegion, task: int) -> PlannedVisit | None:
        number, region = self.basins.index(basin), self.atlas.locate(basin.centre)
        for output, estimation in enumerate(basin.fits_due(self.noise)):
            self.ledger.fit(f"basin {number} {output}", region, estimation)
        if not basin.ready or (basin.fits_pending and self.ledger.width == 1):
            return None
        under_way = sum(owner == number for owner in self.owners.values())
        if task == CHALLENGE and under_way >= 2 * basin.round_size:
            return None
        plan = basin.step(
            self.noise, max(basin.round_size, self.ledger.width // 6), self._standing()
        )
        if basin.rounds < 30 and not basin.rough:
            self.paths.append(basin.centre)
        return PlannedVisit(region, plan=plan, task=task, basin=number)

    def local_step(self, visit: PlannedVisit) -> Replicate | None:
        if not visit.plan:
            return None
        proposal = visit.plan.pop(0)
        if visit.basin is None:
            streams = self.blocks.take(proposal.replications, self._survey_block())
        else:
            basin = self.basins[visit.basin]
            streams = basin.blocks.take(proposal.replications, 4 + 2 * self.space.free)
        region = self.atlas.locate(proposal.unit)
        job = self.ledger.simulate(proposal.unit, len(streams), "search", region, streams)
        if job is not None:
            visit.spent += job.count
            if visit.basin is not None:
                self.owners[job.id] = visit.basin
                basin.own.append(job.point)
                basin.spent += job.count
                if job.first == 0:
                    self.local.add(job.point)
        return job

    def should_switch(self, visit: PlannedVisit) -> bool:
        return not visit.plan

    def allocate(self, visit: PlannedVisit) -> None:
        """Repeat the best points of the basins that are still in the running."""
        if visit.basin is None or not self.samples.noisy:
            return
        standing = self._standing()
        rivals = [
            b
            for b in standing[:8]
            if b is standing[0] or (b.rounds >= 2 and self._hopeful(b, standing[0]))
        ]
        self.ocba_credit += visit.spent * (0.04 if len(rivals) < 2 else K.ocba if self.ledger.asked > K.polish * self.ledger.ceiling else 0.15)
        if self.ocba_credit < 2 * usual_replications(self.ledger) or not rivals:
            return
        batch, self.ocba_credit = int(self.ocba_credit), 0.0
        noise = np.array([basin.noise for basin in rivals])
        held = noise / np.maximum([basin.deviation**2 for basin in rivals], 1e-6 * noise + 1e-300)
        means = np.array([basin.value for basin in rivals])
        for basin, count in zip(
            rivals, ocba_batch(means, np.sqrt(noise), held, batch), strict=True
        ):
            if job := self.ledger.replicate(basin.best[0], count, "ocba"):
                self.owners[job.id] = self.basins.index(basin)

    def fitted(self, job: Fit, result: Any) -> None:
        if job.model.startswith("basin"):
            assert isinstance(job.task, Estimation)
            _, number, output = job.model.split()
            self.basins[int(number)].fitted(int(output), result or job.task.fallback())
        else:
            self.atlas.fitted(job, result)

    def simulated(self, job: Replicate) -> None:
        entry = self.samples.rows[job.point]
        if entry["region"] == NO_REGION:
            entry["region"] = self.atlas.locate(job.unit)
        self.survey.changed(int(entry["region"]))
        if (number := self.owners.pop(job.id, None)) is not None:
            self.basins[number].unfitted += 1
            self.basins[number].unseen += 1

    def _finalist(self, basin: TrustRegion, unit: Any, value: float, deviation: float) -> Finalist:
        value, deviation = self.samples.untransformed(value, deviation)
        return Finalist(unit.copy(), value, deviation, self.atlas.locate(unit), basin.excess < 0.05)

    def _sampled(self, point: int) -> Finalist:
        entry = self.samples.rows[point]
        variance = entry["squares"][0] / (entry["count"] - 1) if entry["count"] > 3 else None
        deviation = np.sqrt(
            (variance or self.noise.variance * (not self.samples.logit)) / entry["count"]
        )
        return Finalist(entry["unit"].copy(), entry["mean"][0], deviation, int(entry["region"]))

    def _surest(self, leader: TrustRegion | None) -> tuple[int, bool]:
        """The point whose own replications vouch for it best, and whether it beats the leader."""
        rows = self.samples.rows
        points = np.flatnonzero(rows["count"] > 0)
        within = points[~self.samples.violations(rows["mean"][points, 1:]).any(axis=1)]
        points = within if len(within) else points
        scores = self.samples.scores(points)
        noise = np.maximum(scores.squares / np.maximum(scores.counts - 1, 1), self.noise.variance)
        noise = np.maximum(noise, leader.noise if leader else 0.0)
        bounds = scores.values + np.sqrt(2 * np.log(len(points) + 5) * noise / scores.counts)
        best = np.argmin(bounds)
        if leader is None:
            return int(points[best]), True
        stray = bounds[best] < min(leader.value, leader.best[1]) - leader.deviation
        return int(points[best]), bool(stray and not len(self.samples.lows))

    def leader(self) -> Finalist:
        if not self.samples.noisy:
            return super().leader()
        leader = next((b for b in self._standing() if np.isfinite(b.best[1])), None)
        point, stray = self._surest(leader)
        if stray or leader is None:
            return self._sampled(point)
        return self._finalist(leader, self.samples.units[leader.best[0]], *leader.best[1:])

    def finalists(self) -> list[Finalist]:
        if not self.samples.noisy:
            found = [super().leader(), *(self._sampled(b.best[0]) for b in self._standing())]
            most = MOST_FINALISTS
        else:
            for basin in self._standing()[: MOST_FINALISTS + 2]:
                basin.step(self.noise, 0, self._standing())
            standing = self._standing()[: MOST_FINALISTS - 1]
            found = [self._finalist(b, b.centre, b.value, b.deviation) for b in standing]
            # The surest point guards against a model that is wrong.
            point, stray = self._surest(standing[0] if standing else None)
            found.insert(0 if stray else 1, replace(self._sampled(point), backup=not stray))
            most = int(np.clip(self.selection_size() // 3, 2, MOST_FINALISTS))
        distinct = {each.unit.tobytes(): each for each in reversed(found)}
        return [each for each in found if distinct[each.unit.tobytes()] is each][:most]
