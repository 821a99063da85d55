"""The search's model of one output, in many plausible forms.

The search needs only a good guess, and takes the likeliest hyperparameters. An interval must also
allow for the others, for variables that act by their ratios, and for places that nobody has been.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace

import numpy as np
from scipy.special import expit

from cglo_dist.arrays import Array, Indices
from cglo_dist.model.fitting import Estimation, Hyperparameters
from cglo_dist.model.kernel import invert, squared_distances
from cglo_dist.model.posterior import Lookahead, ResponseGP
from cglo_dist.model.response import MOST_FREEDOM
from cglo_dist.problem.space import Space
from cglo_dist.problem.variables import Integer, Real
from cglo_dist.search.default.models import Fitted, Models
from cglo_dist.search.default.tuning import Tuning
from cglo_dist.search.ledger import Ledger

MEMBERS, DRAWS = 12, 60  # sets of hyperparameters, and curves that are drawn from each
FREEDOM = 4  # of the Student process that the curves come from
FITS = 3  # each climbs on from the last, as the search's do
STEP = 0.3  # in a hyperparameter's logarithm, over which the likelihood's curvature is taken
MOST_BY_RATIOS = 9  # of the members; the others take the variables as the search did
TEMPER = 3.0  # divides the log likelihood ratio of the two views, since neither is the truth
NEAREST_ZERO = 0.01  # of its range: the least that a variable is taken to lie above zero
DOUBT, DOUBT_BY_RATIOS = 0.1, 0.35  # deviations of the logarithm of a gap at an unvisited place


class Ensemble:
    """Processes of one output, fitted to these `points` of the ledger's samples.

    `members` pairs each process with its view of the variables, and the likeliest comes first.
    `doubt` is the relative error that they may all share, far from the `visited` places.
    """

    def __init__(self, ledger: Ledger, points: Indices, output: int) -> None:
        self.output, self.visited = output, ledger.samples.units[points]
        views, share = [_View(ledger, points, output, {})], 0.0
        if zeros := _distances_from_zero(ledger.space):
            views.append(_View(ledger, points, output, zeros))
            share = float(expit((views[0].misfit - views[1].misfit) / TEMPER))
        by_ratios = round(MOST_BY_RATIOS * share)
        sizes = list(zip(views, (MEMBERS - by_ratios, by_ratios), strict=False))
        sizes.sort(key=lambda pair: pair[0].misfit)
        self.members = [(view, each) for view, size in sizes for each in view.plausible(size)]
        self.doubt = DOUBT + DOUBT_BY_RATIOS * share  # a steep response has more surprises

    def draws(self, units: Array, origin: int) -> Array:
        """Plausible means at these places, signed as the search sees them: (curves, places).

        Each gap to the place with the index `origin` is stretched by a random factor, the more so
        the less of the way there has been simulated.
        """
        rng, parts = np.random.default_rng(self.output), []
        for view, process in self.members:
            posterior = Lookahead(process, view.warped(units))
            variances, axes = np.linalg.eigh(posterior.covariances(np.arange(len(units))))
            normal = rng.normal(size=(DRAWS // 2, len(units))) * np.sqrt(variances.clip(0.0))
            errors = normal @ axes.T * np.sqrt(FREEDOM / rng.chisquare(FREEDOM, (DRAWS // 2, 1)))
            parts.append(view.unlinked(process, posterior.means + np.vstack([errors, -errors])))
        curves = np.vstack(parts)
        unseen = squared_distances(units, self.visited).min(axis=1)
        whole = ((units - units[origin]) ** 2).sum(axis=1)
        remoteness = np.minimum(unseen / np.maximum(whole, 1e-300), 1.0) ** 0.25
        factors = np.exp(self.doubt * remoteness * rng.normal(size=(len(curves), 1)))
        return curves[:, [origin]] + factors * (curves - curves[:, [origin]])

    def quantiles(self, units: Array) -> Array:
        """Roughly the 2.5%, 50% and 97.5% points of the mean, at too many places for `draws`."""
        bands = []
        for view, process in self.members[:: MEMBERS // 4]:
            posterior = Lookahead(process, view.warped(units))
            reach = np.outer([-2, 0, 2], np.sqrt(posterior.variances))
            bands.append(view.unlinked(process, posterior.means + reach))
        lows, middles, highs = np.swapaxes(bands, 0, 1)
        return np.array([lows.min(axis=0), np.median(middles, axis=0), highs.max(axis=0)])

    def surprises(self) -> Array:
        """How far each point's mean lies above what the others predict, in standard deviations."""
        process = self.members[0][1]
        return process.coefficients / np.sqrt(invert(process.factor).diagonal())


class _View(Models):
    """The search's model, with each coordinate in `zeros` on a logarithmic scale.

    `misfit` is the negative log likelihood at the `best` hyperparameters, in the output's units.
    """

    def __init__(
        self, ledger: Ledger, points: Indices, output: int, zeros: dict[int, float]
    ) -> None:
        self.output, self.zeros = output, zeros
        super().__init__(ledger, Tuning(), region=0, box=None)
        self.samples = copy(ledger.samples)
        self.samples._table = ledger.samples.rows.copy()
        self.samples.rows["unit"] = self.warped(ledger.samples.units)
        for _ in range(FITS):
            frame, task = self._estimation(points, output)
            self.best = task.run()
            self.fitted[output] = Fitted(frame, self.best)
        data = self._responses(points, output, frame)
        self.data = data = replace(data, anchors=ResponseGP(data, self.best).anchors)
        self.estimation = replace(task.estimation, data=data)
        values = np.minimum(data.counts, 1 + MOST_FREEDOM).sum()
        self.misfit = data.negative_log_likelihood(self.best)[0] + values * np.log(frame.spread)

    def warped(self, units: Array) -> Array:
        warped = units.copy()
        for column, zero in self.zeros.items():
            warped[:, column] = np.log1p(units[:, column].clip(0.0) / zero) / np.log1p(1 / zero)
        return warped

    def plausible(self, count: int) -> list[ResponseGP]:
        others = plausible_hyperparameters(self.estimation, self.best)
        hypers = [self.best if number == 0 else next(others) for number in range(count)]
        return [ResponseGP(self.data, hyper) for hyper in hypers]

    def unlinked(self, process: ResponseGP, values: Array) -> Array:
        if self.output:
            return process.in_units(values, np.zeros(1))[0]
        return self.in_units(process, values, np.zeros(1))[0]


def _distances_from_zero(space: Space) -> dict[int, float]:
    """For the coordinate of each amount that spans a wide ratio, its low bound over its range."""
    return {
        space.columns[name].start: max(each.low / (each.high - each.low), NEAREST_ZERO)
        for name, each in space.variables.items()
        if isinstance(each, Real | Integer) and not each.log and 0 <= 3 * each.low < each.high
    }


def plausible_hyperparameters(
    estimation: Estimation, best: Hyperparameters
) -> Iterator[Hyperparameters]:
    """Endless draws from Laplace's approximation to their posterior, in logarithms.

    A variance's likelihood is flat below and steep above, so a draw that the data rule out is
    pulled in until they do not.
    """
    low, high, log_spread = map(estimation._logs, ("low", "high", "spread"))
    centre, free = best.logs(), np.flatnonzero(low < high)

    def misfit(logs: Array) -> tuple[float, Array]:
        hyper = Hyperparameters.from_logs(logs, len(best.theta))
        return estimation.data.negative_log_likelihood(hyper)

    least, slopes = misfit(centre)
    steps = STEP * np.eye(len(centre))[free]
    hessian = np.array([misfit(centre + step)[1] - slopes for step in steps])[:, free] / STEP
    curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    precision = (axes * curvatures.clip(0.0)) @ axes.T + np.diag(np.exp(-2 * log_spread[free]))
    root, rng = np.linalg.cholesky(precision), np.random.default_rng(0)
    while True:
        move = np.zeros(len(centre))
        move[free] = np.linalg.solve(root.T, rng.normal(size=len(free)))
        for share in (1.0, 0.6, 0.3, 0.1, 0.0):
            logs = np.clip(centre + share * move, low, high)
            if misfit(logs)[0] < least + len(free):
                break
        yield Hyperparameters.from_logs(logs, len(best.theta))
