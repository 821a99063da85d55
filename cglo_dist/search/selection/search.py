"""`select`: a search among given alternatives, with no ending of its own.

The search needs no fresh estimate, since an interval can allow for the pick of one among so many.
"""

from collections.abc import Iterator
from typing import Any

from cglo_dist.search.ending.answer import Answer, Gain, Standing
from cglo_dist.search.ending.comparison import runners_up
from cglo_dist.search.ending.noise import noise_near
from cglo_dist.search.ending.verdict import NO_NOISE, UNSPENT, limit_check
from cglo_dist.search.jobs import Job
from cglo_dist.search.loop import Search
from cglo_dist.search.rules import Rules
from cglo_dist.search.selection.rules import SelectionRules
from cglo_dist.search.stopping import EarlyEnd


class Selection(Search):
    """It stops early once its pick is within `tolerance` of the best, if that is given."""

    def __init__(self, *arguments: Any, tolerance: float | None = None, **options: Any) -> None:
        options["compare_all"] = True
        super().__init__(*arguments, **options)
        assert isinstance(self.rules, SelectionRules)
        self.selecting, self.start.given = self.rules, []
        self.selecting.tolerance = tolerance
        self.selecting.baseline = None if self.baseline is None else self.samples.add(self.baseline)

    def use_rules(self, rules: Rules[Any]) -> None:
        """Its own rules hold the replications, so they stay."""

    def _reserve(self) -> int:
        return 0

    def _can_end(self) -> bool:
        return False

    def wind_up(self, reason: EarlyEnd, budget: int | None = None) -> None:
        self.ended_by = reason

    def set_budget(self, budget: int, batch: int = 1) -> None:
        """A selection that has settled takes a new budget as the wish for sharper figures."""
        self.ledger.budget, self.ledger.batch, self.batch = budget, batch, batch
        if self.done and budget > self.ledger.asked:
            if self.ended_by == "settled":
                self.selecting.tolerance = None
            self.phase, self.ended_by = "search", None

    def ask(self, most: float = float("inf")) -> list[Job]:
        jobs = super().ask(most)
        if self.done and not self.ended_by and self.selecting.has_settled():
            self.ended_by = "settled"
        return jobs

    def answer(self) -> Answer | None:
        rules, samples = self.selecting, self.samples
        if not samples.successes:
            return None
        standings = tuple(rules.standings(rules.finalist()))
        best, rivals = standings[0], standings[1:]
        assert best.point is not None
        rows = rules.trials.rows_of(best.point)
        return Answer(
            point=best.point,
            unit=best.unit,
            value=best.value,
            interval=best.interval,
            runners_up=runners_up(standings),
            separated=not any(each.may_be_best for each in rivals) if rivals else None,
            limits=tuple(
                limit_check(samples, best.point, rows, output, noise_near(rules, best.unit, output))
                for output in range(1, len(samples.least))
            ),
            notes=tuple(self._notes(standings)),
            gain=self._gain(standings),
            standings=standings,
        )

    def _gain(self, standings: tuple[Standing, ...]) -> Gain | None:
        today = next((each for each in standings if each.point == self.selecting.baseline), None)
        return Gain(today.gap, today.gap_interval) if today and today.gap_interval else None

    def _notes(self, standings: tuple[Standing, ...]) -> Iterator[str]:
        rules, samples, ledger = self.selecting, self.samples, self.ledger
        if rules.tolerance is not None and not rules.has_settled():
            claim = "pick was within {} of the best" if rules.size > 1 else "mean was known to {}"
            cause = "The budget ran out" if ledger.asked >= ledger.budget else "The study ended"
            yield (
                f"{cause} before the {claim.format(f'{rules.tolerance:.10g}')} at 95% confidence. "
                "Resume it with a larger budget to settle that."
            )
        if not samples.noisy and samples.exact[0]:
            yield NO_NOISE
            if ledger.asked < ledger.budget and not ledger.pending:
                yield UNSPENT
        if unknown := sum(each.may_be_best and each.gap_interval is None for each in standings):
            yield f"Too few replications have succeeded to judge {unknown:,} of the alternatives."
