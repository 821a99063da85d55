"""What the models expect at some candidates, and which of those is worth simulating."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from cglo_dist.arrays import Array, Indices, Mask
from cglo_dist.model.posterior import Lookahead, ResponseGP
from cglo_dist.search.ledger import Ledger
from cglo_dist.search.sizing import estimate_size

RIVALS = 24  # of the best point, about which a simulation should teach
MARGIN = 1.5  # deviations by which the answer keeps inside a limit
PENALTY = 100.0  # for each spread by which a limit's margin is missed
MOST_MARGIN = 0.4  # of the values seen within a limit
LIKELY = 0.8  # deviations inside a limit, from which a point counts as meeting it


def improvement(gaps: Array, deviations: Array) -> Array:
    """E[max(-D, 0)] for normal D with these means and deviations."""
    scores = np.clip(gaps / deviations, -1e8, 30.0)
    return deviations * (np.exp(-0.5 * scores**2) / np.sqrt(2 * np.pi) - scores * ndtr(-scores))


def _gap_variances(look: Lookahead, row: int, covariances: Array) -> Array:
    return np.maximum(look.variances + covariances[row] - 2 * covariances, 1e-30)


class Limit:
    """The bounds of one output in its model's terms, and the margin that an answer keeps."""

    def __init__(self, ledger: Ledger, model: ResponseGP, output: int) -> None:
        samples, weights = ledger.samples, model.weights
        self.model = model
        self.low = model.linked(samples.lows[output - 1])
        self.high = model.linked(samples.highs[output - 1])
        # The final estimate must be able to confirm the limit, if that leaves any room.
        noise = weights.even + weights.growing + weights.shared
        self.estimate_variance = noise / estimate_size(ledger.budget)
        least, most = model.linked(samples.least[output]), model.linked(samples.most[output])
        room = min(self.high, most) - max(self.low, least)
        self.most_margin = MOST_MARGIN * room if room > 0 else np.inf

    def margin(self, variances: Array) -> Array:
        wanted = MARGIN * np.sqrt(variances + self.estimate_variance)
        return np.maximum(np.minimum(wanted, self.most_margin), np.sqrt(variances))

    def slack(self, means: Array) -> Array:
        return np.minimum(self.high - means, means - self.low)


class Acquisition:
    """The models' view of some candidate points, from which the next ones to simulate are picked.

    Attributes:
        reference: the candidate to improve on.
        eligible: the candidates that may beat the reference.
        closed: those that must not be simulated.
        alone: those that would run on streams of their own.
        slacks, margins: for each limit, how far inside it each candidate is expected to lie, and
            how far inside an answer should.
        excess, missed: how far each candidate misses the limits with those margins, and without.
    """

    def __init__(
        self, model: ResponseGP, limits: Sequence[Limit], units: Array, eligible: Mask
    ) -> None:
        self.model, self.limits, self.units, self.eligible = model, limits, units, eligible
        self.objective = model.look(units)
        self.limited = [limit.model.look(units) for limit in limits]
        self.means, self.variances = self.objective.means, self.objective.variances
        self.reference, self.closed = 0, np.zeros(len(units), dtype=bool)
        self.alone = np.zeros(len(units), dtype=bool)
        self.slacks = [
            limit.slack(each.means) for limit, each in zip(limits, self.limited, strict=True)
        ]
        self.margins = [
            limit.margin(each.variances) for limit, each in zip(limits, self.limited, strict=True)
        ]
        self.excess, self.missed = np.zeros(len(units)), np.zeros(len(units))
        for look, slack, margin in zip(self.limited, self.slacks, self.margins, strict=True):
            self.excess += np.maximum(margin - slack, 0.0)
            self.missed += np.maximum(LIKELY * np.sqrt(look.variances) - slack, 0.0)

    def doubts(self, row: int) -> Array:
        """The variance of each candidate's gap to this one."""
        return _gap_variances(self.objective, row, self.objective.covariances(np.array([row]))[0])

    def ranking(self, caution: float, variances: Array | None = None) -> Indices:
        """The eligible candidates, best first, with `caution` about these `variances`."""
        variances = self.variances if variances is None else variances
        merit = self.means + caution * np.sqrt(variances) + PENALTY * self.excess
        order = np.argsort(merit, kind="stable")
        return order[self.eligible[order]]

    def _noise(self, look: Lookahead, rows: Indices | slice, counts: Array | float) -> Array:
        """The variance of a point's mean, less what common random numbers cancel."""
        model = look.model
        shared = model.gap_noise(self.units[rows], self.units[self.reference]) / 2
        shared = np.where(self.alone[rows], model.weights.shared, shared)
        return (model.noise(look.means[rows]) + shared) / counts + model.weights.nugget

    def promise(self, rows: Indices, counts: Array) -> None:
        """Shrink the variances as if these candidates had run so many times."""
        for look in (self.objective, *self.limited):
            look.promise(rows, self._noise(look, rows, counts))

    def noise_ratio(self, row: int) -> float:
        """The noise of one replication over what is unknown, for the outputs that matter."""
        at, rows = self.reference, np.array([row])
        binding = [
            look
            for look, slack, margin in zip(self.limited, self.slacks, self.margins, strict=True)
            if slack[at] < 3 * margin[at]
        ]
        return max(
            self._noise(look, rows, 1.0)[0] / (look.variances[row] + look.model.weights.nugget)
            for look in (self.objective, *binding)
        )

    def chances(self) -> list[Array]:
        """Of meeting each limit, with half its margin."""
        return [
            ndtr((slack - margin / 2) / np.sqrt(each.variances))
            for each, slack, margin in zip(self.limited, self.slacks, self.margins, strict=True)
        ]

    def share_told(self, count: float) -> Array:
        """The share of each candidate's deviation that `count` replications there would remove."""
        noise = self._noise(self.objective, slice(None), count)
        return 1 - np.sqrt(noise / (noise + self.objective.variances))

    def worth(self, count: float, ambition: float) -> tuple[Array, float]:
        """Of `count` replications at each candidate. Also the greatest expected improvement.

        The rivals are the candidates with the greatest expected improvement on the reference. A
        simulation is worth the share of the doubt about each that it removes, times what is at
        stake. Under noise that is often far from them all, where a slope shows best.
        """
        look, at = self.objective, self.reference
        with_reference = look.covariances(np.array([at]))[0]
        doubts = _gap_variances(look, at, with_reference)
        gaps, deviations = look.means - look.means[at], ambition * np.sqrt(doubts)
        chances = self.chances()
        feasible = np.prod(chances, axis=0) * self.eligible
        if self.missed[at]:  # any point that meets the limits is an improvement
            gaps = np.minimum(gaps, -1.0)
            feasible = feasible + 1e-12 * self.eligible / (1 + self.excess)
        gains = improvement(gaps, deviations) * feasible

        # Where streams lift all points alike, only differences from other points are observed.
        rivals, weights = np.argsort(-gains, kind="stable")[:RIVALS], look.model.weights
        lift = weights.shared
        shared = (
            lift / (lift + weights.even + weights.growing + weights.nugget * count) * ~self.alone
        )
        contrasts = look.covariances(rivals) - with_reference
        contrasts -= shared * contrasts[:, at, None]
        observed = look.variances - 2 * shared * with_reference + shared**2 * with_reference[at]
        observed = np.maximum(observed, 0.0) + self._noise(look, slice(None), count)
        removed = contrasts**2 / np.outer(doubts[rivals], observed)
        stakes = improvement(np.abs(gaps[rivals]), deviations[rivals]) * feasible[rivals]
        worth = stakes @ np.minimum(removed, 1.0)
        for each, chance in zip(self.limited, chances, strict=True):
            observed = each.variances + self._noise(each, slice(None), count)
            removed = each.covariances(rivals) ** 2 / np.outer(each.variances[rivals], observed)
            worth += (gains * (1 - chance))[rivals] @ np.minimum(removed, 1.0)
        return worth, float(gains.max())
