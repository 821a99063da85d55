"""Everything simulated so far, summarized per point.

Column 0 of an outcome is the objective, signed so that lower is better. Any further objectives
follow, signed likewise, and then the outputs with limits on their means.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from cglo_dist.arrays import Array, Indices, Mask
from cglo_dist.search.jobs import NO_REGION

Limit: TypeAlias = tuple[float | None, float | None]

LARGEST_VALUE = 1e100  # so that a huge penalty value can still be squared
PENALTY = 4.0  # a limit missed by one spread of its output costs this many of the objective's
ROUNDING = 1e-13  # inside a simulator, as from threads that add in any order, it is no noise
RECENT = 2000  # single replications that are kept, to show the shape of the noise
LEAST_CORRECTION = 1e-6  # probabilities much below it are all alike to the logit


@dataclass(frozen=True, eq=False)
class Scores:
    """What the models see of some points: one number to minimize, and its scatter.

    `squares` sums the squared deviations of a point's `counts` replications, on the scale of
    `values`. A point that only ever failed has the worst value, and counts as one replication.
    """

    values: Array
    squares: Array
    counts: Indices

    @property
    def pooled_variance(self) -> float:
        return float(self.squares.sum() / max(int((self.counts - 1).sum()), 1))

    @property
    def variances(self) -> Array:
        """Of one replication; a point with a single one borrows the pooled variance."""
        freedom = self.counts - 1
        return np.where(freedom > 0, self.squares / np.maximum(freedom, 1), self.pooled_variance)


class Samples:
    """A growing table with one row for each distinct point, which `rows` exposes by column.

    A row has the point's `unit` coordinates and `region`, and for each output its `mean` and the
    sum of `squares` around that. `asked` counts its replications that were handed out or given, and
    `count` and `failures` those that are back. `block` is the first stream of its first job, and
    `shared` that job's size, which tell the models what points ran on the same streams.

    Attributes:
        signs: for each output, the factor that makes lower better. `sign` is the objective's.
        objectives: how many of the outputs are objectives, or scenarios of a worst case.
        lows, highs: the limits on each output after the first.
        spreads: of the points' means, for each output. They are kept up only if there are limits.
        least, most: the extremes of single replications, for each output.
        binary, two_valued: whether each output has only been 0 or 1, or only `least` or `most`.
        noisy: whether repeats of a point have ever differed.
        is_worst_case: the objective is the worst of the further objectives' means.
        outside: a baseline outside the space, which is simulated only for the comparison.
    """

    def __init__(
        self, dimensions: int, limits: Sequence[Limit], sign: float, logit: bool,
        further: Sequence[float] = (),
    ) -> None:  # fmt: skip
        """`further` holds the signs of further objectives, which pass for limits with no bounds."""
        self.objectives, self.signs = 1 + len(further), np.r_[sign, further, np.ones(len(limits))]
        limits = [*[(None, None)] * len(further), *limits]
        outputs = (1 + len(limits),)
        counters = ["asked", "count", "failures", "region", "block", "shared"]
        columns: list[Any] = [("unit", float, (dimensions,))]
        columns += [("mean", float, outputs), ("squares", float, outputs)]
        self._table = np.zeros(64, dtype=columns + [(name, np.int64) for name in counters])
        self._index: dict[bytes, int] = {}
        self.sign, self.logit = sign, logit
        self.lows = np.array([-np.inf if low is None else low for low, _ in limits], dtype=float)
        self.highs = np.array([np.inf if high is None else high for _, high in limits], dtype=float)
        self.spreads = np.ones(outputs)
        self._spreads_at = 0
        self.least, self.most = np.full(outputs, np.inf), np.full(outputs, -np.inf)
        self.binary = np.ones(outputs, dtype=bool)
        self.two_valued = np.ones(outputs, dtype=bool)
        self._recent = np.empty((0, 1 + outputs[0]))  # the point, then the outputs
        self._least_probability = 1.0
        self.successes = self.failures = 0
        self.noisy = False
        self.is_worst_case = False
        self.outside: Array | None = None
        self._repeated: list[float] = []  # distinct values that came twice from one point
        self._stray_failures = 0  # at points that also succeeded

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_table": self.rows, "_index": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._index = {unit.tobytes(): row for row, unit in enumerate(self._table["unit"])}

    def __len__(self) -> int:
        return len(self._index)

    @property
    def rows(self) -> Any:
        return self._table[: len(self._index)]

    @property
    def units(self) -> Array:
        return self.rows["unit"]

    @property
    def valued(self) -> Mask:
        """The points of the space that have a mean."""
        valued = self.rows["count"] > 0
        if self.outside is not None and (row := self.find(self.outside)) is not None:
            valued[row] = False
        return valued

    @property
    def deterministic(self) -> bool:
        """Whether the simulator seems free of noise: repeats have agreed, at three different
        values.

        A limited 0/1 output rules that out, since it can be constant nearly everywhere and still be
        random where it matters.
        """
        return not (self.noisy or self.binary[1:].any()) and len(self._repeated) >= 3

    @property
    def exact(self) -> Mask:
        """The outputs that have been repeated, and have never varied at a point."""
        rows = self.rows
        varied = (rows["squares"] > (ROUNDING * rows["mean"]) ** 2).any(axis=0)
        return ~varied & (rows["count"] > 1).any()

    def is_coin(self, output: int) -> bool:
        """Whether an output has taken just two values, and often enough for that to be its kind."""
        varied = self.least[output] < self.most[output]
        return bool(self.two_valued[output] and varied and self.successes > 3)

    def recent(self) -> tuple[Indices, Array]:
        """The point and the signed outputs of each of the latest successful replications."""
        return self._recent[:, 0].astype(np.int64), self._recent[:, 1:]

    def find(self, unit: Array) -> int | None:
        return self._index.get((unit + 0.0).tobytes())  # adding zero turns -0.0 into 0.0

    def has(self, units: Array) -> Mask:
        """Whether `find` would find each of these."""
        return np.array([unit.tobytes() in self._index for unit in units + 0.0], dtype=bool)

    def add(self, unit: Array, region: int = NO_REGION) -> int:
        """The row of this point, which is new if the point is."""
        if (row := self.find(unit)) is not None:
            return row
        row = len(self)
        if row == len(self._table):
            self._table = np.concatenate([self._table, np.zeros(row + 64, self._table.dtype)])
        self._index[(unit + 0.0).tobytes()] = row
        entry = self._table[row]
        entry["unit"], entry["region"] = unit + 0.0, region
        entry["block"] = -1 - row  # shared with no other point
        return row

    def signed(self, outcome: Array) -> Array:
        """An outcome in the search's sign, with every failed row all NaN."""
        values = np.array(outcome, dtype=float).reshape(len(outcome), len(self.least))
        values[~np.isfinite(values).all(axis=1)] = np.nan
        return np.clip(values * self.signs, -LARGEST_VALUE, LARGEST_VALUE)

    def record(self, point: int, values: Array) -> None:
        """Pool signed replications into a point (Chan's update)."""
        entry, good = self._table[point], values[~np.isnan(values[:, 0])]
        before, failed = int(entry["count"]), len(values) - len(good)
        entry["failures"] += failed
        self.failures += failed
        if before or len(good):
            self._stray_failures += failed if before else int(entry["failures"])
        if not len(good):
            return
        mean = good[0] + (good - good[0]).mean(axis=0)  # exact when all are equal
        shift, count = mean - entry["mean"], before + len(good)
        between = shift**2 * (before * len(good) / count)
        entry["squares"] += ((good - mean) ** 2).sum(axis=0) + between
        entry["mean"] += shift * (len(good) / count)
        entry["count"] = count
        self._note_kind_of_output(entry, good)
        kept = np.column_stack([np.full(len(good), point), good])[: RECENT // 10]
        self._recent = np.vstack([self._recent[len(kept) - RECENT :], kept])

    def _note_kind_of_output(self, entry: Any, good: Array) -> None:
        seen = np.vstack([good, self.least, self.most]) if self.successes else good
        self.successes += len(good)
        self.least, self.most = seen.min(axis=0), seen.max(axis=0)
        self.two_valued &= ((seen == self.least) | (seen == self.most)).all(axis=0)
        if self.binary.any() or self.logit:
            own = good * self.signs
            self.binary &= ((own == 0) | (own == 1)).all(axis=0)
            margins = np.minimum(own[:, 0], 1 - own[:, 0])
            self._least_probability = margins.min(
                initial=self._least_probability, where=margins > 0
            )
        if not self.noisy and entry["count"] > 1:
            self.noisy = bool((entry["squares"] > (ROUNDING * entry["mean"]) ** 2).any())
            if len(self._repeated) < 3 and entry["mean"][0] not in self._repeated:
                self._repeated.append(float(entry["mean"][0]))
        if len(self.lows) and self.successes >= 1.5 * self._spreads_at:
            self._spreads_at = self.successes
            means = self.rows["mean"][self.rows["count"] > 0]
            self.spreads = np.array([typical_spread(column) for column in means.T])

    @property
    def failures_to_give_up(self) -> int:
        """How many failures in a row would be unlikely at a point that can succeed."""
        rate = (self._stray_failures + 0.1) / (self._stray_failures + self.successes + 1)
        return min(max(math.ceil(math.log(0.01) / math.log(rate)), 2), 8)

    def dead(self, points: Indices | slice = slice(None)) -> Mask:
        """Whether each point has failed so often, without a success, that it is given up."""
        rows = self.rows
        return (rows["count"][points] == 0) & (rows["failures"][points] >= self.failures_to_give_up)

    def known(self) -> Indices:
        """The points that a model can use."""
        simulated = self.valued
        return np.flatnonzero(simulated | self.dead() if self.failures else simulated)

    def eligible(self) -> Indices:
        """The points whose means meet the limits or, if there are none, all that have a mean."""
        points = np.flatnonzero(self.valued)
        if len(self.lows):
            within = points[~self.violations(self.rows["mean"][points, 1:]).any(axis=1)]
            return within if len(within) else points
        return points

    def violations(self, means: Array) -> Array:
        """How far each limited output, along the last axis, lies outside its limit."""
        return np.maximum(np.maximum(self.lows - means, means - self.highs), 0.0)

    def objective(self, points: Indices) -> Scores:
        """The objective alone, after the logit if there is one."""
        rows = self.rows
        counts = np.maximum(rows["count"][points], 1)
        values, squares = rows["mean"][points, 0], rows["squares"][points, 0]
        if self.logit:
            # Equation (16) on the mean. The correction is the usual half for 0/1 outputs, and
            # shrinks with the smallest probability that a replication has resolved.
            correction = max(0.5 * self._least_probability, LEAST_CORRECTION)
            share = np.clip(self.sign * values, 0.0, 1.0)
            chance = (counts * share + correction) / (counts + 2 * correction)
            values = self.sign * np.log(chance / (1 - chance))
            if self.binary[0]:
                squares = (counts - 1) * chance * (1 - chance)
            squares = squares / (chance * (1 - chance)) ** 2  # the delta method
        return Scores(values, squares, counts)

    def scores(self, points: Indices) -> Scores:
        """The objective, plus a penalty where a limit is missed."""
        scores, rows = self.objective(points), self.rows
        values, squares = scores.values, scores.squares
        if len(self.lows):
            weights = PENALTY * self.spreads[0] / self.spreads[1:]
            weights = weights / (np.abs(self.slope(values)) if self.logit else 1.0)
            missed = self.violations(rows["mean"][points, 1:])
            values = values + (missed * weights).sum(axis=1)
            squares = squares + ((missed > 0) * rows["squares"][points, 1:] * weights**2).sum(1)
        failed = rows["count"][points] == 0
        if failed.any() and self.successes:
            worst = self.scores(np.flatnonzero(rows["count"] > 0)).values.max()
            values = np.where(failed, worst, values)
        return Scores(values, squares, scores.counts)

    def slope(self, scores: Array) -> Array:
        """Units of the objective per unit of the logit, around the given scores."""
        chance = 1.0 / (1.0 + np.exp(-np.clip(scores, -30.0, 30.0)))
        return np.maximum(chance * (1 - chance), 1e-3)[:, None]

    def untransformed(self, score: Any, deviation: Any) -> tuple[Any, Any]:
        """A score and its deviation in the objective's units, still signed."""
        if not self.logit:
            return score, deviation
        chance = 1.0 / (1.0 + np.exp(-np.clip(self.sign * score, -700.0, 700.0)))
        return self.sign * chance, deviation * chance * (1 - chance)


def typical_spread(values: Array) -> float:
    """A positive measure of scatter that ignores a few extreme values."""
    deviations = np.abs(values - np.median(values))
    return float(1.5 * np.median(deviations) or deviations.mean() or abs(values[0]) or 1.0)
