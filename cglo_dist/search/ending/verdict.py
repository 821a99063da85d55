"""Turns an ending, at whatever stage, into an answer that claims no more than is known."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import bdtrc

from cglo_dist.arrays import Array
from cglo_dist.search.ending.answer import Answer, Gain, LimitCheck, RunnerUp
from cglo_dist.search.ending.comparison import runners_up
from cglo_dist.search.ending.contest import chance_within_limits
from cglo_dist.search.ending.estimate import Ending, Fresh
from cglo_dist.search.ending.intervals import (
    Noise,
    confidence_within,
    gap_interval,
    mean_interval,
    mean_of,
    student_half_width,
)
from cglo_dist.search.ending.noise import noise_near
from cglo_dist.search.ending.options import standings_by_belief
from cglo_dist.search.rules import Finalist, Rules
from cglo_dist.search.samples import Samples

DOUBTFUL = 0.25  # a rival with less confidence in one of its limits does not replace the baseline
HOPEFUL = 2.0  # the rival is the model's favourite of many, so its lead errs this much more
CREDIBLE = 0.5  # deviations by which a rival must beat the baseline, on all the evidence
NOTABLY_WIDER = 1.5  # than Student's interval
UNSPENT = "Part of the budget was not spent: without noise, more repeats add nothing."
NO_NOISE = (
    "No noise was seen: repeats of a point gave equal values. If the simulator should be random, a "
    "fixed seed inside it is the likely cause: draw from its rng instead."
)


def summary(values: Array, noise: Noise, sign: float) -> tuple[float, tuple[float, float] | None]:
    """The mean and interval of signed values, in the user's sign."""
    values = values[~np.isnan(values)]
    if len(values) < 2:
        return (sign * mean_of(values) if len(values) else np.nan), None
    low, high = sorted(sign * end + 0.0 for end in mean_interval(values, noise))
    return sign * mean_of(values) + 0.0, (low, high)


def limit_check(samples: Samples, point: int, rows: Array, output: int, noise: Noise) -> LimitCheck:
    """By these replications of a point or, if they are too few for an interval, by all."""
    mean, interval = summary(rows[:, output], noise, 1.0)
    if interval is None:
        entry = samples.rows[point]
        return LimitCheck(float(entry["mean"][output]) if entry["count"] else mean, None, None)
    low, high = samples.lows[output - 1], samples.highs[output - 1]
    return LimitCheck(mean, interval, confidence_within(rows[:, output], noise, low, high))


def _more_often(failures: int, others: int) -> bool:
    """Whether one of two points that ran equally often has failed credibly more (a sign test)."""
    return failures > others and bool(bdtrc(failures - 1, failures + others, 0.5) < 0.2)


@dataclass(frozen=True, eq=False)
class Estimated:
    """A point, its fresh replications, and what the study saw of each output's noise near it."""

    point: int
    finalist: Finalist
    fresh: Fresh
    noises: list[Noise]


class Verdict:
    """Decides between the contest's winner and the baseline, and states the answer's figures.

    Attributes:
        winner, today: the contest's winner, and the baseline if it is another point.
        gain: how much better the winner was than the baseline, in their fresh pairs.
    """

    def __init__(self, ending: Ending, rules: Rules[Any]) -> None:
        self.ending, self.contest, self.samples = ending, ending.contest, ending.samples
        self.rules, self.chosen = rules, ending.current()
        point, finalist = self.contest.points[self.chosen], self.contest.finalists[self.chosen]
        self.winner = self._estimated(point, finalist, ending.fresh)
        self.today, self.gain = None, None
        if ending.baseline not in (None, point) and ending.chosen is not None:
            assert ending.baseline is not None
            belief = rules.belief(ending.baseline)
            self.today = self._estimated(ending.baseline, belief, ending.fresh_baseline)
            self.gain = self._gain(self.today)

    def _estimated(self, point: int, finalist: Finalist, fresh: Fresh) -> Estimated:
        outputs = range(len(self.samples.least))
        noises = [noise_near(self.rules, finalist.unit, output) for output in outputs]
        return Estimated(point, finalist, fresh, noises)

    def _value(self, best: Estimated) -> tuple[float, tuple[float, float] | None]:
        return summary(best.fresh.values[:, 0], best.noises[0], self.samples.sign)

    def _gain(self, today: Estimated) -> Gain | None:
        own, other = self.winner.fresh, today.fresh
        _, ours, theirs = np.intersect1d(own.streams, other.streams, return_indices=True)
        if len(ours) < 2:
            return None
        first, second = other.values[theirs, 0], own.values[ours, 0]
        scatter = 0.0 if self.samples.deterministic else self.winner.finalist.lead.scatter
        interval = gap_interval(first, today.noises[0], second, self.winner.noises[0], scatter)
        return Gain(mean_of(first - second), interval)

    def _baseline_stays(self, today: Estimated) -> bool:
        """A baseline that may be the answer is replaced only by a point that is credibly better."""
        ending, samples = self.ending, self.samples
        if samples.outside is not None or not len(today.fresh.values):
            return False
        if chance_within_limits(samples, today.finalist) < 0.5:
            return False
        failed, own = ending.fresh.failures, today.fresh.failures
        if (fails_more := _more_often(failed, own)) or _more_often(own, failed):
            return fails_more
        checks = (self._limit(self.winner, 1 + number) for number in range(len(samples.lows)))
        if any(each.confidence is not None and each.confidence < DOUBTFUL for each in checks):
            return True
        if self.gain is not None and not self.gain.interval[0] <= 0 < self.gain.interval[1]:
            return self.gain.interval[1] <= 0
        return self._credibility() < CREDIBLE

    def _credibility(self) -> float:
        """The winner's lead in deviations, by the method's belief and the fresh pairs together."""
        lead = self.winner.finalist.lead
        views = [(lead.mean, HOPEFUL * lead.deviation)]
        if self.gain is not None:
            views.append((self.gain.mean, np.ptp(self.gain.interval) / 4))
        means, deviations = np.transpose(views)
        if (least := deviations.min()) in (0.0, np.inf):
            return float(np.sign(means[deviations.argmin()]) * (least == 0))
        weights = (least / deviations) ** 2
        return float(weights @ means / np.sqrt(weights.sum()) / least)

    def answer(self) -> Answer:
        contest, samples, today = self.contest, self.samples, self.today
        stays = today is not None and self._baseline_stays(today)
        best = today if today and stays else self.winner
        value, interval = self._value(best)
        tried = samples.rows["count"] + samples.rows["failures"] > 0
        others = [
            self._runner_up(index, stays)
            for index, point in enumerate(contest.points)
            if index != self.chosen and tried[point] and point != self.ending.baseline
        ]
        if today is not None and tried[today.point] and samples.outside is None:
            low, high = self.gain.interval if self.gain else (0.0, 0.0)
            loser, is_beaten = (self.winner, high < 0) if stays else (today, low > 0)
            others.append(
                self._figures(
                    loser.point, loser.finalist, loser.fresh.values, loser.noises[0], is_beaten
                )
            )
        others.sort(key=lambda other: samples.sign * other.value)
        contested = others and (contest.held or self.gain or samples.deterministic)
        is_baseline = best.point == self.ending.baseline and self.ending.chosen is not None
        separated = all(other.separated for other in others) if contested else None
        standings = tuple(self.rules.standings(best.finalist))
        if not standings and self.ending.chosen is not None:
            standings = tuple(standings_by_belief(self.rules, best.finalist))
        if len(standings) > 1:  # in a small space the claim is about every option
            others = list(runners_up(standings))
            separated = not any(each.may_be_best for each in standings[1:])
        return Answer(
            point=best.point,
            unit=best.finalist.unit,
            value=float(value if interval else samples.sign * best.finalist.value),
            interval=interval,
            runners_up=tuple(others),
            separated=separated,
            limits=tuple(self._limit(best, 1 + number) for number in range(len(samples.lows))),
            estimate_jobs=tuple(best.fresh.jobs),
            notes=tuple(self._notes(best, interval)),
            gain=Gain(0.0, (0.0, 0.0)) if is_baseline else self.gain,
            standings=standings,
        )

    def _figures(
        self, point: int, finalist: Finalist, values: Array, noise: Noise, separated: bool
    ) -> RunnerUp:
        sign = self.samples.sign
        value, interval = summary(values[:, 0], noise, sign)
        value = sign * finalist.value if interval is None else value
        return RunnerUp(point, finalist.unit, float(value), interval, bool(separated))

    def _runner_up(self, index: int, baseline_stays: bool) -> RunnerUp:
        contest, finalist = self.contest, self.contest.finalists[index]
        if self.samples.deterministic:
            separated = finalist.value > self.winner.finalist.value
        else:  # to lose to the winner is not to lose to a baseline that the winner never beat
            separated = contest.beaten(index, self.chosen) and not baseline_stays
        values, noise = contest.values[index], self.winner.noises[0]
        return self._figures(contest.points[index], finalist, values, noise, separated)

    def _limit(self, best: Estimated, output: int) -> LimitCheck:
        return limit_check(self.samples, best.point, best.fresh.values, output, best.noises[output])

    def _notes(self, best: Estimated, interval: tuple[float, float] | None) -> Iterator[str]:
        samples, ledger, fresh = self.samples, self.ending.ledger, best.fresh
        if best is self.today:
            yield (
                "No setting was credibly better than the baseline, so the baseline is the answer. "
                "The best rival is among the runners-up, and a larger budget may settle it."
            )
        if not samples.noisy and samples.exact[0]:
            yield NO_NOISE
        over = bool(fresh.jobs) and not ledger.pending
        if over and samples.deterministic and ledger.left:
            yield UNSPENT
        count = len(fresh.values)
        if over and interval is None:
            yield "Too few fresh replications of the answer succeeded to give an interval."
        elif interval and interval[0] < interval[1] and not best.noises[0].two_valued:
            usual = 2 * student_half_width(fresh.values[:, 0])
            if interval[1] - interval[0] > NOTABLY_WIDER * usual:
                yield (
                    f"The interval was widened, since {count:,} fresh replications are too few to "
                    "show all of this noise. A larger budget narrows it."
                )
