"""A locally convergent search of one basin, on a Gaussian process of the nearby points."""

import numpy as np

from cglo_dist.arrays import Array, Indices, Mask
from cglo_dist.model.bowl import Bowl
from cglo_dist.model.fitting import Estimation, Hyperparameters
from cglo_dist.model.local_gp import LocalGP, Lookahead
from cglo_dist.model.regions import nearest
from cglo_dist.search.adaptive.knobs import K
from cglo_dist.search.adaptive.pace import StreamBlocks, fewest_replications, usual_replications
from cglo_dist.search.adaptive.scatter import OverallNoise
from cglo_dist.search.adaptive.steps import Curvature, Side, lowest_mean
from cglo_dist.search.adaptive.survey import Proposal
from cglo_dist.search.adaptive.window import INSIDE, Surface, Window, capacity, nearby_points
from cglo_dist.search.design import scatter
from cglo_dist.search.ledger import Ledger
from cglo_dist.search.samples import Scores
from cglo_dist.search.sizing import estimate_size

LARGEST_RADIUS = 0.5
SMALLEST_RADIUS = 1e-7
MARGIN = 1.3  # standard deviations by which a step stays inside a limit


class TrustRegion:
    """A centre, a radius, and a belief about the lowest value within reach.

    `value` and `deviation` describe the objective at the centre, and `excess` how far the limits
    are missed there. `promise` is how much lower further search might bring the value.
    """

    def __init__(self, ledger: Ledger, start: int, radius: float, shared: bool) -> None:
        self.ledger, self.samples, self.space = ledger, ledger.samples, ledger.space
        self.centre: Array = self.samples.units[start].copy()
        self.radius = radius
        self.shape = np.ones(self.space.dimensions)
        self.blocks = StreamBlocks(ledger, shared)
        self.hypers: list[Hyperparameters | None] = [None] * len(self.samples.least)
        self.fits_pending = 0
        self.unfitted = 0  # results since the last fit
        self.unseen = 0  # results since the last step
        self.replications = float(fewest_replications(ledger))
        self.own = [start]
        self.spent = 0
        self.value, self.deviation, self.promise, self.excess = np.inf, np.inf, np.inf, 0.0
        self.descent = 0.0  # the recent gain per round
        self.descending = 1.0  # the recent share of rounds that gained more than noise explains
        self.best = (start, np.inf, np.inf)  # the best simulated point, its value and deviation
        self.noise = 0.0  # the variance of one replication here
        self.rounds = 0.0
        self.spent_out = False
        self.merged = False
        self.rise = 0.0
        self.rough = False
        self.lowest_seen = np.inf

    @property
    def ready(self) -> bool:
        return all(self.hypers)

    @property
    def reach(self) -> Array:
        """Half-widths of the region. It spans an integer's neighbours, and no choice."""
        cells = 1.0 / np.where(self.space.levels > 0, self.space.levels, np.inf)
        return np.clip(self.radius * self.shape, 1.5 * cells, 0.8) * self.space.ordered

    @property
    def round_size(self) -> int:
        usual = capacity(self.space.dimensions) / K.round_div
        return round(max(min(usual, self.ledger.budget / 80), 2))

    def distances(self, units: Array) -> Array:
        """Root mean square offsets from the centre, in radii. Another choice is a radius away."""
        offsets = (units - self.centre) / np.where(self.space.ordered, self.reach, 1.0)
        return np.sqrt(np.einsum("ij,ij->i", offsets, offsets) / self.space.free)

    def _windows(self, points: Indices, overall: OverallNoise) -> list[Window]:
        samples, rows = self.samples, self.samples.rows
        lengths = np.where(self.space.ordered, self.reach, 1.0)
        bowl = Bowl.around(self.centre, lengths, samples.units[points])
        windows = [Window.of(samples, points, samples.objective(points), overall, bowl)]
        for output, (low, high) in enumerate(zip(samples.lows, samples.highs, strict=True), 1):
            counts = rows["count"]
            scores = Scores(
                rows["mean"][points, output], rows["squares"][points, output], counts[points]
            )
            pooled = rows["squares"][:, output].sum() / max(np.maximum(counts - 1, 0).sum(), 1)
            focus = high if np.isfinite(high) else low
            windows.append(Window.of(samples, points, scores, OverallNoise(pooled), bowl, focus))
        return windows

    def fits_due(self, overall: OverallNoise) -> list[Estimation]:
        """One estimation per output, if enough of the nearby points are new."""
        most = capacity(self.space.dimensions)
        due = self.unfitted >= K.refit * min(most, 1.5 * len(self.own), self.ledger.budget / 8)
        due = due and self.unfitted >= self.round_size
        if self.fits_pending or (self.ready and not due):
            return []
        self.unfitted = 0
        windows = self._windows(
            nearby_points(self.samples, self.distances(self.samples.units)), overall
        )
        self.fits_pending = len(windows)
        return [
            window.estimation(hyper) for window, hyper in zip(windows, self.hypers, strict=True)
        ]

    def fitted(self, output: int, hyper: Hyperparameters) -> None:
        self.hypers[output] = hyper
        self.fits_pending -= 1

    def _reshape(self, surfaces: list[Surface], weight: float) -> None:
        """Narrow the region along variables that matter much, and widen it along the others."""
        ordered = self.space.ordered
        if ordered.sum() < 2:
            return
        moves = 0.6 * np.diag(self.reach)[ordered]
        probes = np.clip(self.centre + np.vstack([0 * moves[:1], moves, -moves]), 0.0, 1.0)
        effects = np.zeros(len(moves))
        for surface in surfaces:
            means = surface.model.predict_mean(probes)
            changes = np.abs(means[1:] - means[0]).reshape(2, -1).sum(axis=0)
            effects += changes / (changes.mean() + 1e-300)
        logs = np.log(self.shape[ordered]) * (1 - 0.03 * weight) - K.shape * weight * np.log(
            effects + 0.1
        )
        self.shape[ordered] = np.exp(np.clip(logs - logs.mean(), -3.0, 3.0))

    def step(self, overall: OverallNoise, size: int, others: list["TrustRegion"]) -> list[Proposal]:
        """Move to the model's minimum, and plan `size` points around it."""
        distances = self.distances(self.samples.units)
        points = nearby_points(self.samples, distances)
        windows = self._windows(points, overall)
        surfaces = [Surface(w, h) for w, h in zip(windows, self.hypers, strict=True) if h]
        surface, sides, before = surfaces[0], self._sides(surfaces[1:]), self.centre
        self._move(surface, sides, points, distances)
        curvature = Curvature(surface.model, self.centre, self.reach, self.space.ordered)
        gain, significant = self._assess(surface, sides, before, points)
        for other in others:
            if self._joins(other, surface):
                keep, drop = (other, self) if other.spent >= self.spent else (self, other)
                if drop.value + 2 * drop.deviation < keep.value and (keep.rough or drop is self) and not drop.rough:
                    keep, drop = drop, keep
                drop.merged = True
                keep.own += drop.own
                if self.merged:
                    return []

        # Results that came in a trickle, as in a wide search, count as part of a round.
        weight = min(self.unseen / self.round_size, 1.0)
        self.unseen = 0
        self.rounds += weight
        self.descent += 0.4 * weight * (gain - self.descent)
        self.descending += 0.3 * weight * (significant - self.descending)
        self.promise = curvature.cost + K.descent * self.descent + K.nugp * np.sqrt(surface.nugget)
        moved = float(self.distances(before[None])[0])
        proposals = self._plan(surface, sides, curvature, size)
        if proposals:
            self._adapt(surface, proposals, moved, significant, weight, distances)
            self._reshape(surfaces, weight)
        return proposals

    def _joins(self, other: "TrustRegion", surface: Surface) -> bool:
        """Whether the other centre is within reach, with no hill on the way to it."""
        if (
            other is self
            or (self.rough and other.radius < self.radius)
            or self.distances(other.centre[None])[0] > K.merge
        ):
            return False
        if not np.array_equal(self.centre[~self.space.ordered], other.centre[~self.space.ordered]):
            return False
        shares = np.linspace(0.0, 1.0, 9)[:, None]
        heights = surface.model.predict_mean(self.centre + shares * (other.centre - self.centre))
        hill = heights.max() - max(heights[0], heights[-1])
        return bool(hill <= 0.01 * surface.window.spread)

    def _sides(self, surfaces: list[Surface]) -> list[Side]:
        sides = []
        for surface, low, high in zip(surfaces, self.samples.lows, self.samples.highs, strict=True):
            model = surface.model
            # The final estimate must be able to confirm the limit, so its error counts too.
            checked = np.median(surface.window.scatter.variances) / estimate_size(
                self.ledger.budget
            )
            doubt = np.sqrt(surface.believe(self.centre[None])[1][0] ** 2 + checked)
            margin = min(MARGIN * doubt + np.sqrt(surface.nugget), (high - low) / 3)
            for sign, bound in ((-1.0, low), (1.0, high)):
                if np.isfinite(bound):
                    bound = sign * surface.compress(bound) - margin
                    sides.append(Side(model, sign, bound, surface.window.spread))
        return sides

    def _usable(self, candidates: Array) -> Mask:
        """The candidates that lie nearer to a point that worked than to one that only failed."""
        dead = self.samples.dead()
        if not dead.any():
            return np.ones(len(candidates), dtype=bool)
        known = np.flatnonzero(dead | (self.samples.rows["count"] > 0))
        known = known[np.argsort(self.distances(self.samples.units[known]))[:400]]
        scales = np.where(self.space.ordered, self.reach, 1.0)
        closest = known[nearest(candidates / scales, self.samples.units[known] / scales)]
        return ~dead[closest]

    def _move(self, surface: Surface, sides: list[Side], points: Indices, distances: Array) -> None:
        space, rng, model = self.space, self.ledger.rng, surface.model
        scale = surface.window.spread

        def best_of(candidates: Array) -> Array:
            candidates = np.vstack([candidates[self._usable(candidates)], self.centre])
            mean, variance = model.predict(candidates)
            merit = (mean + K.damp * np.sqrt(variance)) / scale
            merit = merit + 100.0 * sum(side.excess(candidates) for side in sides)
            order = np.argsort(merit, kind="stable")
            return candidates[self.ledger.first_allowed(candidates, order, new=False) or 0]

        mine = points[np.isin(points, self.own) & (distances[points] <= INSIDE)]
        start = best_of(self.samples.units[mine])
        target = lowest_mean(model, start, self.reach, scale, sides)
        line = start + np.linspace(1.0, 0.0, 9)[:, None] * (target - start)
        line[0] = target
        best = best_of(space.snap(line))
        rough = space.choices or space.levels.any() or self.samples.rows["failures"].any()
        if sides or rough or not space.allows(space.snap(target[None])[0]):
            # Whole numbers, options, failures and the constraint are beyond a gradient.
            for shrink in (1.0, 0.3, 0.1):
                best = best_of(
                    np.vstack([best, scatter(space, best, 48, rng, shrink * self.reach)])
                )
        self.centre = best.copy()

    def _assess(
        self, surface: Surface, sides: list[Side], before: Array, points: Indices
    ) -> tuple[float, bool]:
        """Update the beliefs. Returns the move's gain, and whether it is more than noise."""
        model, pair = surface.model, np.vstack([self.centre, before])
        means, projection = model.project(pair)
        covariance = model.prior_covariance(pair, pair) - projection.T @ projection
        doubt = np.sqrt(max(covariance[0, 0] + covariance[1, 1] - 2 * covariance[0, 1], 0.0))
        gain, previous = max(float(means[1] - means[0]), 0.0), self.value
        self.noise = float(np.median(surface.window.scatter.variances))

        mine = points[np.isin(points, self.own)]
        units = np.vstack([self.centre, self.samples.units[mine]])
        values, deviations = surface.believe(units)
        error, variance = surface.floor_error(self.distances(surface.model.points) < 0.3)
        values, deviations = values + error, np.sqrt(np.maximum(deviations**2, variance))
        excess = sum((side.excess(units) for side in sides), np.zeros(len(units)))
        self.value, self.deviation, self.excess = values[0], deviations[0], excess[0]
        if len(mine):
            seen = self.samples.objective(mine)
            self.lowest_seen = float(np.min(seen.values + 0.5 * np.sqrt(self.noise / seen.counts)))
            top = 1 + np.lexsort(((values + 0.5 * deviations)[1:], np.round(excess[1:], 1)))[0]
            self.best = int(mine[top - 1]), values[top], deviations[top]
        return gain, bool(gain > K.signif * doubt and self.value < previous)

    def _candidates(self, curvature: Curvature) -> tuple[Array, Array]:
        space, rng, reach = self.space, self.ledger.rng, self.reach
        count = 40 + 8 * space.free
        directions = rng.standard_normal((2 * count, space.dimensions))
        directions /= np.sqrt(np.mean(directions**2, axis=1, keepdims=True))
        sizes = K.span ** -rng.random(2 * count)
        directions *= sizes[:, None]
        offsets = np.vstack([directions[:count] * reach, directions[count:] @ curvature.ellipsoid])
        # Simulators often blow up at a bound, so a probe stops short of it.
        room = np.where(offsets > 0, 1.0 - self.centre, self.centre)
        short = np.sign(offsets) * room * rng.uniform(0.3, 0.8, offsets.shape)
        offsets = np.where((np.abs(offsets) > 0.8 * room) & (space.levels == 0), short, offsets)
        candidates = space.snap(self.centre + offsets)
        if space.choices or space.levels.any():
            candidates = np.vstack([candidates, scatter(space, self.centre, count, rng, reach)])
            sizes = np.minimum(self.distances(candidates), 1.0)
        usable = self._usable(candidates)
        return candidates[usable], sizes[usable]

    def _plan(
        self, surface: Surface, sides: list[Side], curvature: Curvature, size: int
    ) -> list[Proposal]:
        if not size:
            return []
        model, count = surface.model, round(self.replications)
        under_way = np.array([job.unit for job in self.ledger.simulating()] or [self.centre + 9.0])
        waiting = under_way[self.distances(under_way) <= INSIDE]
        probes, sizes = self._candidates(curvature)
        candidates = np.vstack([self.centre, waiting, probes])
        self.picked = []
        look = Lookahead(model, candidates)
        noise = surface.nugget + surface.noise / count
        self.rise = float(np.quantile(np.abs(look.mean - look.mean[0]), 0.75))
        lessons = curvature.lessons(look)
        open_ = np.ones(len(candidates), dtype=bool)
        # Points far from a limit's edge say little about where it lies.
        relevance = np.exp(-sum((side.excess(candidates) for side in sides), np.zeros(len(open_))))

        def promise(index: int) -> None:
            nonlocal lessons
            lesson = lessons[:, index] / look.spread(noise)[index]
            lessons = lessons - np.outer(lesson, look.promise(index, noise))
            open_[(candidates == candidates[index]).all(axis=1)] = False

        for index in range(1, 1 + len(waiting)):
            promise(index)
        proposals: list[Proposal] = []
        if open_[0] and (sides or self.samples.find(self.centre) is None):
            proposals.append(Proposal(self.centre, count))
            promise(0)
        while len(proposals) < size:
            if len(proposals) % K.lcb_every == 1 and (self.space.choices or K.lcb):
                worth = K.lcb_beta * np.sqrt(look.variance) - look.mean
            else:
                worth = relevance * (lessons**2).sum(axis=0) / look.spread(noise) ** 2
            order = np.flatnonzero(open_)[np.argsort(-worth[open_], kind="stable")]
            index = self.ledger.first_allowed(candidates, order, new=not self.samples.noisy)
            if index is None:
                break
            open_[order[: np.argmax(order == index)]] = False  # those that were refused
            proposals.append(Proposal(candidates[index].copy(), count))
            if index:
                self.picked.append(float(sizes[index - 1 - len(waiting)]))
            promise(index)
        self.spent_out = not proposals and not len(waiting)
        return proposals

    def _adapt(
        self,
        surface: Surface,
        proposals: list[Proposal],
        moved: float,
        significant: bool,
        weight: float,
        distances: Array,
    ) -> None:
        """Shrink when the model's misfit is what limits it, and replicate when noise is."""
        most, ledger = capacity(self.space.dimensions), self.ledger
        share = weight * self.round_size / most  # of the window, renewed in this round
        noise = surface.noise / self.replications
        crowded = (distances <= INSIDE).sum() > K.crowd * most
        rise = surface.knee * np.expm1(min(self.rise / surface.knee, 50.0))
        ratio = rise / np.sqrt(noise + 1e-300)

        wanted = np.clip(K.pick * np.median(self.picked or 1 / K.pick), K.shrink, K.grow)
        self.rough = rough = surface.nugget > 0.5 * noise + (0.1 * self.rise) ** 2
        if surface.knee < K.walls * np.quantile(surface.window.data.values, 0.9):
            wanted = min(wanted, 0.85)
        if significant:
            wanted = max(wanted, min(K.follow * moved, 1.6))
        elif surface.nugget > 0.5 * noise and crowded:
            wanted = min(wanted, K.stall)
        if ratio < K.snr and not rough:  # differences this small drown in the noise
            wanted = max(wanted, min((K.snr / max(ratio, 1e-3)) ** 0.25, K.grow))
        self.radius = float(np.clip(self.radius * wanted**weight, SMALLEST_RADIUS, LARGEST_RADIUS))

        if noise > surface.nugget and not significant and crowded:
            self.replications *= np.exp(K.rep_growth * share)
        elif surface.nugget > 2.0 * noise or significant:
            self.replications *= np.exp(-K.rep_growth * share)
        highest = max(ledger.budget * K.rep_most / most, usual_replications(ledger))
        highest = min(highest, max(ledger.left / 8, 1.0))
        lowest = fewest_replications(ledger)
        if ratio < K.snr_rep:
            lowest = max(lowest, usual_replications(ledger))
        self.replications = float(max(min(self.replications, highest), lowest))
        self.spent_out = self.radius <= SMALLEST_RADIUS
