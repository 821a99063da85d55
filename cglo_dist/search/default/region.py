"""A region: one basin, its local model, and the local steps that search it."""

from dataclasses import dataclass

import numpy as np

from cglo_dist.arrays import Array, Indices, Mask
from cglo_dist.model.kernel import squared_distances
from cglo_dist.model.posterior import ResponseGP
from cglo_dist.search.default.acquisition import Acquisition, Limit
from cglo_dist.search.default.box import Box
from cglo_dist.search.default.candidates import around, descend
from cglo_dist.search.default.models import Models
from cglo_dist.search.default.streams import SharedStreams
from cglo_dist.search.default.tuning import Tuning
from cglo_dist.search.default.window import Window
from cglo_dist.search.jobs import NO_REGION
from cglo_dist.search.ledger import Ledger
from cglo_dist.search.rules import Finalist

WINDOW, WINDOW_PER_VARIABLE, LARGEST_WINDOW = 60, 16, 400  # points that a local model sees
INDUCING = 300  # and the global model
TRIAL = 3.0  # points that a new region is sure of, for each variable and two more
PROBE = 0.4  # the first of them lie at this share of the spacing of the points there
HORIZON = 3.0  # a region is expected to keep its pace of descent for so many steps
AMBITION = 2.0  # the factor on deviations in the global model's picks
PRECISION = 0.3  # replications at a point, per ratio of noise to the model's variance
LEAST_FILLED = 0.7  # the share of its capacity that an established window holds
MOST_POINTS = 3000  # in a study; a larger budget buys more replications at each
FEWEST_ROUNDS = 16  # that replications at one point must leave
MOST_PROMISED = 300  # points under way that a step accounts for
HUMP = 0.01  # of the window's spread: a lower one between two optima does not part them


@dataclass(frozen=True, eq=False)
class Proposal:
    unit: Array
    replications: int


class Region:
    """One basin of the objective. The region numbered `NO_REGION` is the whole space.

    Attributes:
        centre: the place that its window follows, which is its latest optimum.
        box: the bounds that it keeps to, if it started from one of the user's own points.
        trial: the points that a new region gets before it has to compete with the others.
        optimum, best: its model's best place, and the best of its simulated points.
        missed: how far the optimum is expected to miss the limits.
        gain: the greatest expected improvement on the optimum.
        descent: how far the optimum has lately fallen in one step.
        reach: how far from the centre its last step could look.
        assessed_at, adapted_at: the models' count of results when the optimum, and the window's
            size, were last updated.
        replications: how many its recent points have had each.
        points, spent, under_way: its new points, its replications, and its jobs that are not back.
        exhausted: its last step found nothing to simulate.
        same_as: a better region that has turned out to share its basin.
    """

    def __init__(
        self, ledger: Ledger, tuning: Tuning, number: int, centre: Array, box: Box | None = None
    ) -> None:
        self.ledger, self.samples, self.space = ledger, ledger.samples, ledger.space
        self.tuning, self.number, self.centre, self.box = tuning, number, centre.copy(), box
        self.is_global = number == NO_REGION
        local = WINDOW + WINDOW_PER_VARIABLE * self.space.dimensions
        self.capacity = capacity = INDUCING if self.is_global else min(local, LARGEST_WINDOW)
        # The first region starts as the whole space or a box, later ones as the nearest points.
        self.window = Window(self.samples, capacity, np.inf if number <= 0 or box else 0.0, box)
        self.models = Models(ledger, tuning, number, box)
        self.streams = SharedStreams(self.models)
        self.trial = TRIAL * (self.space.free + 2) * (number > 0 and not box)
        self.optimum = self.best = Finalist(self.centre, np.inf, 0.0, number)
        self.missed = self.gain = self.reach = np.inf
        self.descent = self.assessed_at = self.adapted_at = 0.0
        self.replications = 1.0
        self.points = self.spent = self.under_way = 0
        self.exhausted = False
        self.same_as: int | None = None

    @property
    def on_trial(self) -> bool:
        return self.points < self.trial and not self.exhausted

    @property
    def outdated(self) -> bool:
        """Whether others' results in its window may have overturned its assessment."""
        news = self.models.results - self.assessed_at
        return bool(self.models.fitted) and news > self.models.much_news

    @property
    def promise(self) -> float:
        """The deviation of what more search here may gain."""
        return np.sqrt(2 * np.pi) * self.gain + HORIZON * self.descent

    def forget_models(self) -> None:
        """Start again from all the points, with no fit and no trial."""
        self.window.radius, self.trial = np.inf, 0.0
        self.models.fitted, self.models.elder = {}, {}

    def probes(self, count: int) -> list[Proposal]:
        """Points close around the start. A model of sparser ones would take a well for noise."""
        space, pairs = self.space, self.space.free // 2 + 1
        distances = np.sort(np.linalg.norm(self.samples.units - self.centre, axis=1))
        moves = self.ledger.rng.standard_normal((pairs, space.dimensions)) * space.ordered
        moves /= np.linalg.norm(moves, axis=1, keepdims=True) + 1e-300
        moves *= np.maximum(PROBE * distances[:3].max(), space.cells)
        units = space.snap(self.centre + np.vstack([moves, -moves]))
        self.replications = count
        return [Proposal(unit, count) for unit in units if space.allows(unit)]

    def seen_points(self) -> Indices:
        """Move the window to the centre, and return the points that the models should see."""
        own = self.points if self.trial else len(self.samples)
        fewest = min(4 * self.space.free + 6 + 1.5 * own, LEAST_FILLED * self.capacity)
        return self.window.move_to(self.centre, int(fewest))

    def replication_range(self) -> tuple[int, int]:
        """The fewest and the most replications for a new point.

        A full window drops old points, so new ones must hold more replications for the model to
        gain.
        """
        ledger, window, tuning = self.ledger, self.window, self.tuning
        if not ledger.repeats_pay:
            return 1, 1
        most = ledger.budget / max(window.capacity, FEWEST_ROUNDS * ledger.width)
        held = self.spent if self.is_global else min(window.held, 2 * self.spent)
        least = min(tuning.growth * held / window.capacity, most)
        least = max(least, ledger.budget // MOST_POINTS, min(ledger.batch, 3 * most + 3), 1)
        return round(least), round(max(most, least))

    def step(self, size: int, better: list["Region"], last: bool = False) -> list[Proposal]:
        """Assess the region, keeping clear of `better` ones, and choose up to `size` points.

        The `last` step stays among the nearest points, since nothing would check a long move.
        """
        points = self.seen_points()
        if self.models.overdue:
            self.models.fit_here(points)
        model, limits = self.models.process(points, 0), self.models.limits(points)
        units, self.reach, rivals = model.data.points, np.inf, [] if self.is_global else better
        # With rivals or on trial, it would otherwise leave its basin for one that is already known.
        if rivals or self.on_trial or last:
            distances = np.sort(np.linalg.norm(units - self.centre, axis=1))
            self.reach = distances[min(self.space.free + 2 + self.points // 3, len(units) - 1)]
        centres = np.reshape([region.centre for region in rivals], (-1, len(self.centre)))

        sound = self.ledger.failure_map.sound
        known = units[np.lexsort((model.mean(units), ~self._owns(units, centres), ~sound(units)))]
        known = known[: None if limits else 30]
        waiting, counts = self._under_way(model)
        candidates = np.vstack([known, waiting, self._new(model, limits, known, centres, size)])
        works = sound(candidates)
        eligible = self._owns(candidates, centres) & works
        eligible[0] = True
        acquisition = Acquisition(model, limits, candidates, eligible)
        acquisition.alone = self.samples.has(candidates) | (not self.streams.in_use)
        self._assess(acquisition, len(known))
        self.same_as = next((r.number for r in better if self._joins(model, r.centre)), None)
        if len(waiting):
            acquisition.promise(len(known) + np.arange(len(waiting)), counts)
        acquisition.closed |= ~works
        if self.samples.failures:  # a point under way may yet fail, so it is not repeated
            acquisition.closed[len(known) : len(known) + len(waiting)] = True
        if self.models.fitted_at != self.adapted_at and not (self.on_trial or self.is_global):
            self.adapted_at = self.models.fitted_at
            self.window.adapt(model, self.centre)
        if self.box and size:
            self.box.grow(model, limits, self.centre)
        return self._plan(acquisition, size if self.same_as is None or self.is_global else 0)

    def _owns(self, units: Array, centres: Array) -> Mask:
        """Within its reach, and nearer to its centre than to any of these."""
        squares = ((units - self.centre) ** 2).sum(axis=1)
        others = squared_distances(units, centres).min(axis=1, initial=np.inf)
        return squares <= np.minimum(others, self.reach**2)

    def _under_way(self, model: ResponseGP) -> tuple[Array, Array]:
        """The points being simulated in or near the window, and their replications."""
        jobs = self.ledger.simulating()
        units = np.reshape([job.unit for job in jobs], (-1, len(self.centre)))
        near = np.linalg.norm((units - model.frame.centre) / model.frame.scales, axis=1) < 3
        rows = np.flatnonzero(near)[-MOST_PROMISED:]
        return units[rows], np.array([job.count for job in jobs])[rows]

    def _new(
        self, model: ResponseGP, limits: list[Limit], known: Array, centres: Array, size: int
    ) -> Array:
        """Candidates on the way down to the model's minimum, and around that."""
        space, starts = self.space, np.array([self.centre, known[0]])
        start = starts[0 if limits or self.samples.failures else np.argmin(model.mean(starts))]
        move = np.minimum(1.5 * model.frame.scales, self.reach) / np.sqrt(space.dimensions)
        move = np.maximum(move * space.ordered, space.cells)
        low, high = (self.box.low, self.box.high) if self.box else (0.0, 1.0)
        low, high = np.minimum(low, start), np.maximum(high, start)
        bounds = np.clip([start - move, start + move], low, high)
        lowest = descend(model, limits, space.polytope, start, bounds)
        path = space.snap(start + np.array([[0], [0.25], [0.5], [1]]) * (lowest - start))
        hub = path[-1] if self._owns(path[-1:], centres)[0] else start
        count = 50 + 4 * space.free + size
        others = np.clip(around(self.ledger, model, hub, known[:4], count), low, high)
        if self.box:  # a shorter move may be the one that is credibly better
            back = hub + np.linspace(0.1, 0.7, 7)[:, None] * (self.box.home - hub)
            others = np.vstack([others, back])
        new = np.vstack([path, space.snap(others)])
        # Beyond the window, the model would doubt what is known, and never see the result.
        return new[self.window.covers(new)]

    def _assess(self, acquisition: Acquisition, known: int) -> None:
        """Find the optimum and move there. The first `known` candidates have been simulated."""
        model, units, models = acquisition.model, acquisition.units, self.models
        doubts = None
        if self.box:  # the answer is judged against home, so the doubt that counts is of the gap
            doubts = acquisition.doubts(int(np.linalg.norm(units - self.box.home, axis=1).argmin()))
        ranking = acquisition.ranking(self.tuning.caution, doubts)
        acquisition.reference = (
            self.ledger.first_allowed(units, acquisition.ranking(0.0), new=False) or 0
        )
        chosen = self.ledger.first_allowed(units, ranking, new=False) or 0
        values, deviations = models.in_units(model, acquisition.means, acquisition.variances)
        self.optimum, self.best = (
            Finalist(
                units[i].copy(), values[i], deviations[i], self.number, not acquisition.missed[i]
            )
            for i in (chosen, ranking[ranking < known][0])
        )
        self.missed = float(acquisition.missed[chosen])
        before = models.in_units(model, model.mean(self.centre[None]), np.zeros(1))[0][0]
        news = min((models.results - self.assessed_at) / (self.space.free + 2), 1.0)
        self.descent = (1 - news / 2) * self.descent + max(before - values[chosen], 0.0) / 2
        self.centre, self.assessed_at = self.optimum.unit, models.results

    def _joins(self, model: ResponseGP, other: Array) -> bool:
        """Whether `other` is in this basin: near enough to be modelled, with no hump between."""
        usual = np.median(np.linalg.norm(model.data.points - self.centre, axis=1))
        sight = self.reach / 2 if self.on_trial else max(self.reach, usual)
        return bool(np.linalg.norm(other - self.centre) <= sight) and self._no_hump(model, other)

    def holds(self, unit: Array) -> bool:
        """Whether this place is in its window and in its basin."""
        model = self.models.process(self.window.points, 0)
        return bool(self.window.covers(unit)) and self._no_hump(model, unit)

    def _no_hump(self, model: ResponseGP, other: Array) -> bool:
        offset = other - self.centre
        if offset[~self.space.ordered].any():
            return False
        line = model.mean(self.centre + np.linspace(0, 1, 9)[:, None] * offset)
        return bool(line.max() <= max(line[0], line[-1]) + HUMP)

    def _plan(self, acquisition: Acquisition, size: int) -> list[Proposal]:
        """Pick the worthiest candidate, promise its observation, and so on."""
        ledger, tuning, units = self.ledger, self.tuning, acquisition.units
        ambition = AMBITION if self.is_global else 1.0
        worth, gain = acquisition.worth(self.replications, ambition)
        at = acquisition.means[acquisition.reference, None]
        self.gain = float(self.models.in_units(acquisition.model, at, np.array([gain**2]))[1][0])
        if tuning.random_picks:
            units = self.space.draw(len(units), ledger.rng)
        open_ = np.linalg.norm(units - self.centre, axis=1) <= 1.5 * self.reach
        open_ &= ~acquisition.closed
        if not self.samples.noisy and self.points % 3 == 0:  # only a simulated point can answer
            worth[acquisition.reference] = np.inf
        plan: list[Proposal] = []
        while len(plan) < size:
            if (row := ledger.best_allowed(units, worth, open_)) is None:
                break
            count = np.clip(PRECISION * acquisition.noise_ratio(row), *self.replication_range())
            count = self.replications if self.on_trial else count  # most trials come to nothing
            self.replications = float(np.sqrt(self.replications * count))
            plan.append(Proposal(units[row].copy(), round(count)))
            open_[row] = self.space.discrete and ledger.repeats_pay
            if len(plan) < size:
                acquisition.promise(np.array([row]), np.array([round(count)]))
                worth = acquisition.worth(self.replications, ambition)[0]
        self.exhausted = size > 0 and not plan
        return plan
