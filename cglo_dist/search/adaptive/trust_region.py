"""A locally convergent search of one basin, on a Gaussian process of the nearby points."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cglo_dist.arrays import Array, Indices
from cglo_dist.model.fitting import Estimation, Hyperparameters
from cglo_dist.search.adaptive.adaptation import Review, radius_factor, replication_trend
from cglo_dist.search.adaptive.ball import INSIDE, SMALLEST_RADIUS, Ball
from cglo_dist.search.adaptive.jumps import JumpWatch
from cglo_dist.search.adaptive.limits import Side, noisiest, shortfall, sides_of
from cglo_dist.search.adaptive.moves import next_centre
from cglo_dist.search.adaptive.pace import (
    Proposal,
    StreamBlocks,
    fewest_replications,
    usual_replications,
)
from cglo_dist.search.adaptive.probes import Curvature, plan_round
from cglo_dist.search.adaptive.scatter import OverallNoise
from cglo_dist.search.adaptive.window import Surface, nearby_points, window_capacity, windows_of
from cglo_dist.search.jobs import Replicate
from cglo_dist.search.ledger import Ledger

REFIT = 0.35  # the share of new points at which hyperparameters are fitted again
SIGNIFICANT = 1.5  # standard deviations by which a move must gain to count as progress
CENTRAL = 0.3  # radii
SAME_BASIN = 1.2  # radii
MOST_INHERITED = 5.0  # rounds


@dataclass(frozen=True, eq=False)
class Belief:
    """The objective at a point, and by how many spreads the limits are missed there."""

    unit: Array
    value: float = np.inf
    deviation: float = np.inf
    excess: float = 0.0

    @property
    def within_limits(self) -> bool:
        return self.excess == 0.0

    @property
    def rank(self) -> tuple[float, float]:
        return self.excess, self.value + self.deviation


class TrustRegion:
    """Moves to its model's minimum, probes around it, and adapts its size and its replications.

    `belief` is about the centre, and `best` about its best simulated point. `promise` is how
    much lower further search might bring the value.
    """

    def __init__(self, ledger: Ledger, start: int, radius: float, shared: bool) -> None:
        self.ledger, self.samples = ledger, ledger.samples
        self.ball = Ball(ledger.space, self.samples.units[start], radius)
        self.capacity = window_capacity(ledger.space.dimensions)
        self.blocks, self.watch = StreamBlocks(ledger, shared), JumpWatch()
        self.cancels_noise = False  # its model counts on the common random numbers
        self.hypers: list[Hyperparameters | None] = [None] * len(self.samples.least)
        self.replications = float(fewest_replications(ledger))
        self.own = {start}
        self.belief = self.best = Belief(self.ball.centre)
        self.promise = self.lowest_seen = np.inf
        self.noise = 0.0  # the variance of one replication here
        self.descent = 0.0  # the recent gain per round
        self.descending = 1.0  # the recent share of rounds that gained more than noise explains
        self.rough = False  # the model passes over detail that matters
        self.exhausted = False
        self.last_move: tuple[Array, Array, float] | None = None  # from, to, and the expected gain
        self.rounds = 0.0
        # Points that a survey left here, beyond those of any neighbourhood, count as rounds.
        near = self.ball.distances(self.samples.units[self.samples.rows["count"] > 0]) <= 1.0
        spare = max(int(near.sum()) - 2 - ledger.space.free, 0)
        self.inherited = min(spare / self.round_size, MOST_INHERITED)
        self.spent = self.under_way = self.fits_pending = 0
        self.unfitted = self.unseen = 0  # results since the last fit, and since the last step

    @property
    def ready(self) -> bool:
        return all(self.hypers)

    @property
    def round_size(self) -> int:
        return round(max(min(self.capacity / 10, self.ledger.budget / 80), 2))

    def result_came(self, job: Replicate, values: Array) -> None:
        self.under_way -= 1
        self.unfitted += 1
        self.unseen += 1
        whole = job.first == 0 and len(values) == job.count  # a stop cuts jobs short
        if whole and self.cancels_noise and not self.samples.jump:
            self.samples.jump = self.watch.jump(int(job.streams[0]), values, self.noise)

    def fits_due(self, noise: OverallNoise) -> list[Estimation]:
        """One estimation per output, if enough of the nearby points are new."""
        modelled = min(self.capacity, 1.5 * len(self.own), self.ledger.budget / 8)
        due = self.unfitted >= max(REFIT * modelled, self.round_size)
        if self.fits_pending or (self.ready and not due):
            return []
        points = nearby_points(self.samples, self.ball.distances(self.samples.units))
        windows = windows_of(self.samples, points, self.ball, noise)
        self.unfitted, self.fits_pending = 0, len(windows)
        return [each.estimation(hyper) for each, hyper in zip(windows, self.hypers, strict=True)]

    def fitted(self, output: int, hyper: Hyperparameters) -> None:
        self.hypers[output] = hyper
        self.fits_pending -= 1

    def step(
        self, noise: OverallNoise, size: int, others: Sequence["TrustRegion"]
    ) -> tuple[list[Proposal], "TrustRegion | None"]:
        """Move, and plan `size` points. Also gives any of `others` that is in the same basin."""
        ball, samples = self.ball, self.samples
        distances = ball.distances(samples.units)
        points = nearby_points(samples, distances)
        windows = windows_of(samples, points, ball, noise)
        surfaces = [Surface(w, h) for w, h in zip(windows, self.hypers, strict=True) if h]
        surface, sides = surfaces[0], sides_of(self.ledger, surfaces[1:], ball.centre)
        own = np.array([point for point in points.tolist() if point in self.own], dtype=np.int64)

        before, tried = self.belief, samples.units[own[distances[own] <= INSIDE]]
        ball.centre = next_centre(self.ledger, ball, surface, sides, tried)
        self._assess(surface, sides, own)
        curvature = Curvature(surface.model, ball)
        gain, progress, failed = self._check_last_move(surface, before.unit)
        if any(side.active for side in sides):  # then a lower value may only be a missed limit
            progress = progress and gain > self.belief.deviation + 0.5 * surface.window.spread
            failed = False
        progress = progress or self.belief.excess < 0.9 * before.excess - 0.05

        # Results that came in a trickle, as in a wide search, count as part of a round.
        weight, self.unseen = min(self.unseen / self.round_size, 1.0), 0
        self.rounds, self.inherited = self.rounds + weight + self.inherited, 0.0
        self.descent += 0.4 * weight * (max(gain, 0.0) - self.descent)
        self.descending += 0.3 * weight * (progress - self.descending)
        self.promise = curvature.cost + 3.0 * self.descent + np.sqrt(surface.nugget)
        twin = next((other for other in others if self._shares_basin(other, surface)), None)
        if not size:
            return [], twin

        # The probes, their replications and the radius must suit the output that is hardest to see.
        if (hardest := noisiest(surface, sides)) is not surface:
            surface, curvature = hardest, Curvature(hardest.model, ball)
        count = round(self.replications)
        variance = surface.nugget + (surface.noise + surface.tilt) / count
        plan = plan_round(self.ledger, ball, surface, sides, curvature, variance, size)
        crowded = bool((distances <= INSIDE).sum() > 0.3 * self.capacity)
        moved = float(ball.distances(before.unit))
        review = Review(
            surface, plan, self.replications, progress, failed, moved, crowded, curvature.cost
        )
        self._adapt(review, surfaces, weight)
        self.exhausted = ball.radius <= SMALLEST_RADIUS or not (plan.units or self.under_way)
        return [Proposal(unit, count) for unit in plan.units], twin

    def _check_last_move(self, surface: Surface, before: Array) -> tuple[float, bool, bool]:
        """Its gain by the results since, whether that is real, and whether it fell short."""
        model, move = surface.model, self.last_move
        if move is None or self.unseen >= self.round_size / 2:
            self.last_move = before, self.ball.centre, model.difference(before, self.ball.centre)[0]
        if move is None:
            return max(model.difference(before, self.ball.centre)[0], 0.0), True, False
        gain, doubt = model.difference(*move[:2])
        error = np.sqrt(surface.noise / self.replications)
        return gain, gain > SIGNIFICANT * doubt, gain < min(0.25 * move[2], move[2] - 2 * error)

    def _assess(self, surface: Surface, sides: Sequence[Side], own: Indices) -> None:
        self.noise = surface.window.scatter.variance
        self.cancels_noise = surface.window.scatter.is_shared
        units = np.vstack([self.ball.centre, self.samples.units[own]])
        values, deviations = surface.believe(units)
        error, variance = surface.depth_error(self.ball.distances(surface.model.points) < CENTRAL)
        values, deviations = values + error, np.maximum(deviations, np.sqrt(variance))
        missed = shortfall(sides, units)

        def belief(row: int) -> Belief:
            return Belief(
                units[row].copy(), *map(float, (values[row], deviations[row], missed[row]))
            )

        self.belief = belief(0)
        if len(own):
            order = np.lexsort((values + 0.5 * deviations, missed))
            self.best = belief(order[order > 0][0])
            seen = self.samples.objective(own)
            self.lowest_seen = float(np.min(seen.values + 0.5 * np.sqrt(self.noise / seen.counts)))

    def _shares_basin(self, other: "TrustRegion", surface: Surface) -> bool:
        """Whether the other centre is within reach, with no hill on the way to it."""
        here, there = self.ball.centre, other.ball.centre
        too_coarse = self.rough and other.ball.radius < self.ball.radius
        if other is self or too_coarse or self.ball.distances(there) > SAME_BASIN:
            return False
        if np.any((here != there) & ~self.ball.space.ordered):
            return False
        heights = surface.model.predict_mean(here + np.linspace(0, 1, 9)[:, None] * (there - here))
        return bool(heights.max() - max(heights[0], heights[-1]) <= 0.01 * surface.window.spread)

    def _adapt(self, review: Review, surfaces: Sequence[Surface], weight: float) -> None:
        ball, ledger = self.ball, self.ledger
        self.rough = review.rough
        ball.resize(ball.radius * radius_factor(review) ** weight)
        if ball.space.ordered.sum() > 1:
            probes = ball.axis_probes()
            ball.reshape([each.model.predict_mean(probes) for each in surfaces], 0.15 * weight)
        # Replications grow by a constant factor for each windowful of points, so that the
        # window, though bounded, always holds most of what was spent here.
        renewed = weight * self.round_size / self.capacity
        wanted = self.replications * np.exp(1.5 * renewed * replication_trend(review))
        usual = usual_replications(ledger)
        most = min(max(0.6 * ledger.budget / self.capacity, usual), ledger.left / 8)
        least = usual if review.faint else fewest_replications(ledger)
        self.replications = float(max(min(wanted, most), least))
