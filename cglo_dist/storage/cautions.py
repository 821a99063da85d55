"""Words the notes that a user should read before relying on a result."""

import warnings
from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from cglo_dist.problem.space import Space
from cglo_dist.problem.variables import Integer, Real, levels
from cglo_dist.result import Result
from cglo_dist.storage.accounts import Accounts, Tally
from cglo_dist.storage.journal import Record
from cglo_dist.storage.plan import Plan
from cglo_dist.storage.points import Points

SURE = 0.95  # a limit that is met with less confidence gets a note
NEAR_BOUND = 0.002  # an answer within this share of a real variable's range is on its bound
MOST_NAMED = 6
MOST_REGRESSED, CREDIBLE = 500, 3.0  # points, and standard errors of the slope towards a bound
MOST_GIVEN_UP = 32  # results that the search may go without, before a note says so
PLACES = {"search": "the search", "fit": "a model's fit", "replay": "the replay of its journal"}


def answer_cautions(result: Result, plan: Plan, unit: list[float], tally: Tally) -> Iterator[str]:
    """The notes about the answer. `unit` and `tally` are its coordinates and its replications."""
    if result.interval is None:
        yield (
            "The value may be hopeful. It comes from the results that this point was chosen by, "
            "so it has no interval."
        )
    if ends := _bounds_that_bind(result, unit):
        more = f" and {len(ends) - MOST_NAMED} more" if len(ends) > MOST_NAMED else ""
        yield (
            f"The answer lies on a bound of the space: {', '.join(ends[:MOST_NAMED])}{more}. "
            "A wider range may hold a better one."
        )
    if tally.failures:
        counted = "takes them in" if tally.valued else "comes from those that succeed"
        yield (
            f"{tally.failures:,} of the {tally.failures + tally.count:,} replications at the "
            f"answer failed. Its value {counted}."
        )
    for name, limit in result.limits.items():
        if limit.confidence is None:
            yield f"The limit on {name} is unconfirmed. No fresh replications have checked it."
        elif limit.confidence < SURE:
            doubt = "probably misses" if limit.confidence < 0.5 else "may miss"
            yield f"The answer {doubt} the limit on {name}. Relax it, or raise the budget."
    if result.interval is not None:
        yield from _comparisons(result, plan)


def _bounds_that_bind(result: Result, unit: list[float]) -> list[str]:
    """The bounds that the answer lies on, and towards which the means credibly improve.

    A variable that does nothing often ends on a bound too. Notes are worded whenever a study is
    read, so the test is a quick one: the slope in a regression of the nearest means.
    """
    if not (reached := dict(_bounds_reached(result.space, unit))):
        return []
    points = Points(result)
    offsets = points.units[points.known] - unit
    nearest = np.argsort((offsets**2).sum(axis=1), kind="stable")[:MOST_REGRESSED]
    offsets, losses = offsets[nearest], (points.sign * points.mean)[points.known][nearest]
    columns = [result.space.columns[name].start for name in reached]
    inward, others = np.abs(offsets[:, columns]), np.delete(offsets, columns, axis=1)
    terms = np.column_stack([inward, others, others**2, np.ones(len(offsets))])
    if (freedom := len(terms) - np.linalg.matrix_rank(terms)) < 1:
        return []
    scaled = (losses - losses.min()) / (np.ptp(losses) or 1.0)
    ranks = np.searchsorted(np.sort(losses), losses) / len(losses)  # these survive huge costs
    inverse, responses = np.linalg.pinv(terms), np.column_stack([scaled, ranks])
    slopes = inverse @ responses
    scatter = np.linalg.norm(responses - terms @ slopes, axis=0) / np.sqrt(freedom)
    errors = np.outer(np.linalg.norm(inverse, axis=1), scatter)
    binds = (slopes - CREDIBLE * errors).max(axis=1) > 1e-9
    return [f"{name}={reached[name]}" for name in compress(reached, binds)]


def _bounds_reached(space: Space, unit: list[float]) -> Iterator[tuple[str, str]]:
    for name, value in space.named(np.array(unit)).items():
        variable = space.variables.get(name)
        if isinstance(variable, Real) and not variable.step:
            share = unit[space.columns[name]][0]
            if min(share, 1 - share) <= NEAR_BOUND:
                yield name, f"{variable.low if share < 0.5 else variable.high:.10g}"
        elif isinstance(variable, Real | Integer):
            is_switch = levels(variable) == 2  # and so always at one end
            if value in (variable.low, variable.high) and not is_switch:
                yield name, str(value)


def _comparisons(result: Result, plan: Plan) -> Iterator[str]:
    """Where the fresh replications speak against the answer."""
    if plan.baseline is not None and result.gain_interval is None:
        yield "The gain is unknown. Too few fresh replications of the baseline succeeded."
    elif result.limits and (missed := Points(result).missed_by_baseline()):
        for name, mean in missed.items():
            yield f"The baseline misses the limit on {name}. Its mean there is {mean:.4g}."
    elif result.gain_interval is not None and result.gain_interval[1] < 0:
        reason = "lies outside the space" if plan.space.outside else "misses a limit or fails more"
        yield f"The baseline did better than the answer in the fresh replications, but {reason}."
    elif plan.space.outside:
        yield "The baseline lies outside the space, so it was simulated only for the comparison."
    shortfall = (result.fun - (plan.stop_at or 0.0)) * (-1 if plan.maximize else 1)
    if result.stop_reason == "stop_at" and shortfall > 0:
        yield (
            f"The fresh estimate falls short of stop_at={plan.stop_at:.10g}. "
            "Resume with a budget to search on."
        )


def run_cautions(plan: Plan, accounts: Accounts) -> Iterator[str]:
    """The notes about the run as a whole."""
    if accounts.failures:
        cause = accounts.first_failure.partition("\n")[0][:200]
        fate = "enter no mean" if plan.failure_value is None else f"count as {plan.failure_value}"
        yield (
            f"{accounts.failures:,} of {accounts.replications:,} replications failed, and {fate}. "
            f"The first: {cause}"
        )
    if accounts.rounded:
        yield (
            f"{len(accounts.rounded):,} points were told rounded, and count for the points that "
            "were asked for. Give the variables a step to search only what can be set."
        )
    if (given_up := accounts.handouts.given_up) > MOST_GIVEN_UP:
        yield (
            f"The search had to go on without {given_up:,} results that were asked for, which "
            "makes the answer worse. Optimizer.next_job says when to wait."
        )
    if accounts.faults:
        ended = accounts.end is not None and accounts.end["reason"] == "error"
        sequel = "ended early with the best known point" if ended else "went on from its data"
        yield (
            f"The study met {_described(accounts.faults)} It {sequel}, and no replication was "
            "lost. This is a bug in cglo-dist, whose traceback is in the study's journal.log."
        )
    if accounts.damaged:
        yield f"Damaged lines of the journal were left out: {accounts.damaged}."


def warn_of(faults: Sequence[Record]) -> None:
    """Warn of errors of our own, with a traceback, since a study without a folder keeps none."""
    if faults:
        text = f"cglo-dist recovered from {_described(faults)}\n{faults[0]['traceback'] or ''}"
        warnings.warn(text.rstrip(), RuntimeWarning, stacklevel=2)


def _described(faults: Sequence[Record]) -> str:
    count = "an error" if len(faults) == 1 else f"{len(faults):,} errors, the first"
    message = faults[0]["message"].partition("\n")[0][:200].rstrip(".")
    return f"{count} in {PLACES.get(faults[0]['place'], 'the search')} ({message})."
