"""A locally convergent search of one basin, on a Gaussian process of the nearby points."""

import numpy as np

from cglo_dist.arrays import Array, Indices
from cglo_dist.model.fitting import Estimation, Hyperparameters
from cglo_dist.model.local_gp import LocalGP, Lookahead
from cglo_dist.model.regions import nearest
from cglo_dist.search.adaptive.knobs import K
from cglo_dist.search.adaptive.pace import StreamBlocks, fewest_replications, usual_replications
from cglo_dist.search.adaptive.scatter import OverallNoise
from cglo_dist.search.adaptive.steps import Curvature, Side, lowest_mean
from cglo_dist.search.adaptive.survey import Proposal
from cglo_dist.search.adaptive.window import INSIDE, Window, capacity, nearby_points
from cglo_dist.search.design import scatter
from cglo_dist.search.ledger import Ledger
from cglo_dist.search.samples import Scores, typical_spread

LARGEST_RADIUS = 0.5
SMALLEST_RADIUS = 1e-7
MARGIN = 1.5  # standard deviations by which a step stays inside a limit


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
        self.rounds = 0
        self.spent_out = False
        self.merged = False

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
        windows = [Window.of(samples, points, samples.objective(points), overall)]
        for output, (low, high) in enumerate(zip(samples.lows, samples.highs, strict=True), 1):
            counts = rows["count"]
            scores = Scores(
                rows["mean"][points, output], rows["squares"][points, output], counts[points]
            )
            pooled = rows["squares"][:, output].sum() / max(np.maximum(counts - 1, 0).sum(), 1)
            focus = high if np.isfinite(high) else low
            windows.append(Window.of(samples, points, scores, OverallNoise(pooled), focus))
        return windows

    def fits_due(self, overall: OverallNoise) -> list[Estimation]:
        """One estimation per output, if enough of the nearby points are new."""
        most = capacity(self.space.dimensions)
        due = self.unfitted >= K.refit * min(most, len(self.samples), self.ledger.budget / 8)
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
        if output == 0 and self.space.ordered.any():
            lengths = -0.5 * np.log(hyper.theta)
            lengths = np.clip(lengths - np.median(lengths[self.space.ordered]), -3.0, 3.0)
            self.shape = np.sqrt(self.shape * np.exp(K.shape * lengths))

    def step(self, overall: OverallNoise, size: int) -> list[Proposal]:
        """Move to the model's minimum, and plan `size` points around it."""
        distances = self.distances(self.samples.units)
        points = nearby_points(self.samples, distances)
        windows = self._windows(points, overall)
        models = [LocalGP(w.data, h) for w, h in zip(windows, self.hypers, strict=True) if h]
        window, model = windows[0], models[0]
        sides = self._sides(windows, models)
        before = self.centre
        self._move(model, sides, points, distances)
        curvature = Curvature(model, self.centre, self.reach, self.space.ordered)
        gain, significant = self._assess(window, model, sides, before, points)

        # Results that came in a trickle, as in a wide search, count as part of a round.
        weight = min(self.unseen / self.round_size, 1.0)
        self.unseen = 0
        self.rounds += weight
        self.descent += 0.4 * weight * (gain - self.descent)
        self.descending += 0.3 * weight * (significant - self.descending)
        self.promise = curvature.cost + K.descent * self.descent
        moved = float(self.distances(before[None])[0])
        proposals = self._plan(window, models, sides, curvature, size, significant)
        if size:
            self._adapt(window, model.hyper, proposals, moved, significant, weight, distances)
        return proposals

    def _sides(self, windows: list[Window], models: list[LocalGP]) -> list[Side]:
        sides = []
        limits = zip(windows[1:], models[1:], self.samples.lows, self.samples.highs, strict=True)
        for window, model, low, high in limits:
            margin = min(MARGIN * np.sqrt(model.predict(self.centre[None])[1][0]), (high - low) / 3)
            scale = typical_spread(window.data.values)
            for sign, bound in ((-1.0, low), (1.0, high)):
                if np.isfinite(bound):
                    sides.append(Side(model, sign, sign * (bound - window.offset) - margin, scale))
        return sides

    def _usable(self, candidates: Array) -> Array:
        """The candidates that lie nearer to a point that worked than to one that only failed."""
        dead = self.samples.dead()
        if not dead.any():
            return candidates
        known = np.flatnonzero(dead | (self.samples.rows["count"] > 0))
        known = known[np.argsort(self.distances(self.samples.units[known]))[:400]]
        scales = np.where(self.space.ordered, self.reach, 1.0)
        closest = known[nearest(candidates / scales, self.samples.units[known] / scales)]
        return candidates[~dead[closest]]

    def _move(self, model: LocalGP, sides: list[Side], points: Indices, distances: Array) -> None:
        space, rng = self.space, self.ledger.rng
        scale = (
            float(np.sqrt(model.hyper.weights[0] + model.predict_mean(model.points).var())) or 1.0
        )

        def best_of(candidates: Array) -> Array:
            candidates = np.vstack([self._usable(candidates), self.centre])
            merit = model.predict_mean(candidates) / scale
            merit = merit + 100.0 * sum(side.excess(candidates) for side in sides)
            order = np.argsort(merit, kind="stable")
            return candidates[self.ledger.first_allowed(candidates, order, new=False) or 0]

        mine = points[np.isin(points, self.own) & (distances[points] <= INSIDE)]
        start = best_of(self.samples.units[mine])
        target = lowest_mean(model, start, self.reach, scale, sides)
        shares = np.linspace(1.0, 0.0, 9)[:, None]
        best = best_of(space.snap(start + shares * (target - start)))
        if sides or space.choices or np.abs(best - target).max() > 1e-12:
            # Whole numbers, options and the constraint are beyond a gradient.
            for shrink in (1.0, 0.3, 0.1):
                best = best_of(
                    np.vstack([best, scatter(space, best, 48, rng, shrink * self.reach)])
                )
        self.centre = best.copy()

    def _assess(
        self, window: Window, model: LocalGP, sides: list[Side], before: Array, points: Indices
    ) -> tuple[float, bool]:
        """Update the beliefs. Returns the move's gain, and whether it is more than noise."""
        pair = np.vstack([self.centre, before])
        means, projection = model.project(pair)
        covariance = model.prior_covariance(pair, pair) - projection.T @ projection
        doubt = np.sqrt(max(covariance[0, 0] + covariance[1, 1] - 2 * covariance[0, 1], 0.0))
        gain = max(float(means[1] - means[0]), 0.0)
        previous = self.value + K.sig * self.deviation * self.samples.noisy
        self.value = window.offset + float(means[0])
        self.deviation = float(np.sqrt(max(covariance[0, 0], 0.0)))
        self.noise = float(np.median(window.scatter.variances))
        self.excess = float(sum(side.excess(self.centre[None])[0] for side in sides))

        mine = points[np.isin(points, self.own)]
        if len(mine):
            units = self.samples.units[mine]
            fitted, variances = model.predict(units)
            excess = sum((side.excess(units) for side in sides), np.zeros(len(mine)))
            top = np.lexsort((fitted + 0.5 * np.sqrt(variances), np.round(excess, 1)))[0]
            self.best = int(mine[top]), window.offset + fitted[top], float(np.sqrt(variances[top]))
        return gain, bool(gain > K.signif * doubt and self.value < previous)

    def _candidates(self, curvature: Curvature) -> Array:
        space, rng, reach = self.space, self.ledger.rng, self.reach
        count = 40 + 8 * space.free
        directions = rng.standard_normal((2 * count, space.dimensions))
        directions /= np.sqrt(np.mean(directions**2, axis=1, keepdims=True))
        directions *= K.span ** -rng.random((2 * count, 1))
        offsets = np.vstack([directions[:count] * reach, directions[count:] @ curvature.ellipsoid])
        smooth = space.snap(self.centre + offsets)
        return self._usable(np.vstack([smooth, scatter(space, self.centre, count, rng, reach)]))

    def _plan(
        self,
        window: Window,
        models: list[LocalGP],
        sides: list[Side],
        curvature: Curvature,
        size: int,
        significant: bool,
    ) -> list[Proposal]:
        if not size:
            return []
        model, count = models[0], round(self.replications)
        under_way = np.array([job.unit for job in self.ledger.simulating()] or [self.centre + 9.0])
        waiting = under_way[self.distances(under_way) <= INSIDE]
        candidates = np.vstack([self.centre, waiting, self._candidates(curvature)])
        look = Lookahead(model, candidates)
        noise = window.noise_at(model.hyper, look.mean, count)
        lessons = curvature.lessons(look)
        open_ = np.ones(len(candidates), dtype=bool)
        # Points far from a limit's edge say little about where it lies.
        relevance = np.exp(-sum((side.excess(candidates) for side in sides), np.zeros(len(open_))))

        def promise(index: int) -> None:
            nonlocal lessons
            lesson = lessons[:, index] / look.spread(noise[index])[index]
            lessons = lessons - np.outer(lesson, look.promise(index, noise[index]))
            open_[(candidates == candidates[index]).all(axis=1)] = False

        for index in range(1, 1 + len(waiting)):
            promise(index)
        proposals: list[Proposal] = []
        fresh = self.samples.find(self.centre) is None
        if open_[0] and (fresh and (significant or K.centre or not self.samples.noisy) or sides):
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
            promise(index)
        self.spent_out = not proposals and not len(waiting)
        return proposals

    def _adapt(
        self,
        window: Window,
        hyper: Hyperparameters,
        proposals: list[Proposal],
        moved: float,
        significant: bool,
        weight: float,
        distances: Array,
    ) -> None:
        """Shrink when the model's misfit is what limits it, and replicate when noise is."""
        if not proposals:
            return
        most, ledger = capacity(self.space.dimensions), self.ledger
        share = weight * self.round_size / most  # of the window, renewed in this round
        misfit = hyper.weights[0] + hyper.weights[1] * np.median(window.data.patterns[1])
        noise = hyper.weights[2] * self.noise / self.replications
        crowd = (distances <= INSIDE).sum() / most

        picked = self.distances(np.array([proposal.unit for proposal in proposals]))
        wanted = np.clip(
            max(K.pick * np.median(picked[picked > 0] if picked.any() else 1.0), 0.1),
            K.shrink,
            K.grow,
        )
        if significant:
            wanted = max(wanted, min(K.follow * moved, 1.6))
        elif misfit > K.misfit * noise and crowd > K.crowd:
            wanted = min(wanted, 0.5 ** (K.stall * share))
        self.radius = float(np.clip(self.radius * wanted**weight, SMALLEST_RADIUS, LARGEST_RADIUS))

        if noise > misfit and not significant and crowd > K.crowd:
            self.replications *= np.exp(K.rep_growth * share)
        elif misfit > 2.0 * noise or significant:
            self.replications *= np.exp(-K.rep_growth * share)
        highest = max(ledger.budget * K.rep_most / most, usual_replications(ledger))
        highest = min(highest, max(ledger.left / 8, 1.0))
        lowest = fewest_replications(ledger)
        if self.noise * hyper.weights[2] > np.var(window.data.values) * K.loud:
            lowest = max(lowest, usual_replications(ledger))
        self.replications = float(max(min(self.replications, highest), lowest))
        self.spent_out = self.radius <= SMALLEST_RADIUS
