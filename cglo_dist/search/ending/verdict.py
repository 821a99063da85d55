"""From an ending, at whatever stage, to an answer that claims no more than is known."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.search.ending.answer import Answer, Gain, LimitCheck, RunnerUp
from cglo_dist.search.ending.estimate import Ending
from cglo_dist.search.ending.intervals import (
    FEW,
    Noise,
    confidence_within,
    mean_interval,
    mean_of,
    student_half_width,
)
from cglo_dist.search.ending.noise import noise_near, noise_of_differences
from cglo_dist.search.rules import Rules

NOTABLY_WIDER = 1.5  # than Student's interval


def summary(values: Array, noise: Noise, sign: float) -> tuple[float, tuple[float, float] | None]:
    """The mean and interval of signed values, in the user's sign."""
    values = values[~np.isnan(values)]
    if len(values) < 2:
        return (sign * mean_of(values) if len(values) else np.nan), None
    low, high = sorted(sign * end + 0.0 for end in mean_interval(values, noise))
    return sign * mean_of(values) + 0.0, (low, high)


class Verdict:
    def __init__(self, ending: Ending, rules: Rules[Any]) -> None:
        self.ending, self.contest, self.samples = ending, ending.contest, ending.samples
        self.chosen = ending.current()
        self.point = self.contest.points[self.chosen]
        unit, outputs = self.contest.finalists[self.chosen].unit, range(len(self.samples.least))
        self.noises = [noise_near(rules, unit, output) for output in outputs]

    def answer(self) -> Answer:
        contest, samples, fresh = self.contest, self.samples, self.ending.fresh
        finalist = contest.finalists[self.chosen]
        value, interval = summary(fresh.values[:, 0], self.noises[0], samples.sign)
        tried = samples.rows["count"] + samples.rows["failures"] > 0
        gain = self._gain()
        others = [
            self._runner_up(index, gain)
            for index, point in enumerate(contest.points)
            if index != self.chosen and tried[point]
        ]
        others.sort(key=lambda other: samples.sign * other.value)
        contested = others and (contest.stage or samples.deterministic)
        return Answer(
            point=self.point,
            unit=finalist.unit,
            value=float(value if interval else samples.sign * finalist.value),
            interval=interval,
            runners_up=tuple(others),
            separated=all(other.separated for other in others) if contested else None,
            limits=tuple(self._limit(1 + number) for number in range(len(samples.lows))),
            estimate_jobs=tuple(fresh.jobs),
            notes=tuple(self._notes(interval)),
            gain=gain,
        )

    def _runner_up(self, index: int, gain: Gain | None) -> RunnerUp:
        contest, sign = self.contest, self.samples.sign
        finalist = contest.finalists[index]
        value, interval = summary(contest.values[index][:, 0], self.noises[0], sign)
        if interval is None:
            value = sign * finalist.value
        if self.samples.deterministic:
            separated = finalist.value > contest.finalists[self.chosen].value
        else:
            separated = contest.beaten(index, self.chosen)
        point = contest.points[index]
        if gain and point == self.ending.baseline:  # the fresh pairs are a test of their own
            separated = separated or gain.interval[0] > 0
        return RunnerUp(point, finalist.unit, float(value), interval, bool(separated))

    def _limit(self, output: int) -> LimitCheck:
        samples, values = self.samples, self.ending.fresh.values[:, output]
        mean, interval = summary(values, self.noises[output], 1.0)
        if interval is None:
            entry = samples.rows[self.point]
            return LimitCheck(float(entry["mean"][output]) if entry["count"] else mean, None, None)
        low, high = samples.lows[output - 1], samples.highs[output - 1]
        binary = bool(samples.binary[output]) and not samples.deterministic
        return LimitCheck(mean, interval, confidence_within(values, low, high, binary))

    def _gain(self) -> Gain | None:
        ending = self.ending
        if ending.baseline is None or ending.chosen is None:
            return None
        if ending.baseline == self.point:
            return Gain(0.0, (0.0, 0.0))
        own, other = ending.fresh, ending.fresh_baseline
        _, ours, theirs = np.intersect1d(own.streams, other.streams, return_indices=True)
        noise = noise_of_differences(self.noises[0], own.values[ours, 0])
        gain, interval = summary(other.values[theirs, 0] - own.values[ours, 0], noise, 1.0)
        return Gain(gain, interval) if interval else None

    def _notes(self, interval: tuple[float, float] | None) -> Iterator[str]:
        samples, ledger, fresh = self.samples, self.ending.ledger, self.ending.fresh
        if not samples.noisy and samples.exact[0]:
            yield (
                "No noise was seen: repeats of a point gave equal values. If the simulator should "
                "be random, a fixed seed inside it is the likely cause: draw from its rng instead."
            )
        over = bool(fresh.jobs) and not ledger.pending
        if over and samples.deterministic and ledger.left:
            yield "Part of the budget was not spent: without noise, more repeats add nothing."
        count = len(fresh.values)
        if over and interval is None:
            yield "Too few fresh replications of the answer succeeded to give an interval."
        elif interval and interval[0] < interval[1] and not self.noises[0].two_valued:
            usual = 2 * student_half_width(fresh.values[:, 0])
            if count < FEW or interval[1] - interval[0] > NOTABLY_WIDER * usual:
                yield (
                    f"The interval was widened, since {count:,} fresh replications are too few to "
                    "show all of this noise. A larger budget narrows it."
                )
