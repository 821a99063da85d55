"""How a budget is divided, and how wide a search can usefully be."""

import math

from cglo_dist.problem.alternatives import Alternatives
from cglo_dist.problem.scenarios import Scenarios
from cglo_dist.problem.space import Space
from cglo_dist.problem.statistic import Statistic

MOST_REPLICATIONS = 10_000_000
MOST_WIDTH = 4096
MOST_COMPARED = 1000  # options that `minimize` runs one by one
LARGEST_ROUND = 16  # scenarios at a point of the search, if only time limits it
LISTED_PER_JOB = 40  # alternatives of a selection, for each job that may be under way
MOST_MEMBERS = 20  # of a front
LEAST_ESTIMATE = 4  # replications
FEWEST_ROUNDS = 8  # a search with fewer learns too little between its choices
SMALL_ROUND = 4  # points; the slowest of so few is not much slower than the others
QUEUE = 12  # points under way that keep even two workers fed with 6 ms replications


def smallest_budget(variables: int) -> int:
    return max(30, 10 * variables)


def fewest_rounds(variables: int) -> int:
    """Of all the scenarios. A round tells more than one replication does, so fewer will do."""
    return max(16, 6 * (variables + 1))


def check_study_budget(
    budget: int,
    space: Space,
    statistic: Statistic | None,
    scenarios: Scenarios | None,
    has_baseline: bool,
) -> None:
    """Raise ValueError unless the budget can pay for a search and its answer."""
    if budget > MOST_REPLICATIONS:
        raise ValueError(
            f"budget={budget} is above the limit of {MOST_REPLICATIONS:,} replications. "
            "Let each replication average several runs instead."
        )
    if isinstance(space, Alternatives):
        _check_selection(budget, len(space.settings), len(scenarios) if scenarios else 1)
        return
    if scenarios:
        _check_rounds(budget, space.free, scenarios, has_baseline)
    check_budget(budget, space.free, statistic)


def check_budget(budget: int, variables: int, statistic: Statistic | None = None) -> None:
    if statistic and budget < (least := smallest_budget(variables) * statistic.span):
        raise ValueError(
            f"budget={budget} is too small for {statistic.label}: each look at the tail takes "
            f"{statistic.span} replications, so the search needs at least {least}. "
            "Raise the budget, or lower the level."
        )
    if budget < (least := smallest_budget(variables)):
        noun = "variable" if variables == 1 else "variables"
        remedy = "Raise the budget" + (" or fix some variables." if variables > 3 else ".")
        raise ValueError(
            f"budget={budget} is too small for {variables} {noun}: "
            f"the search needs at least {least} replications. {remedy}"
        )


def _check_selection(budget: int, alternatives: int, scenarios: int) -> None:
    if budget < (least := 2 * alternatives * scenarios):
        where = f" in each of {scenarios:,} scenarios" * (scenarios > 1)
        raise ValueError(
            f"budget={budget} is too small for {alternatives:,} alternatives: each must run twice"
            f"{where}, which takes {least:,} replications. Raise the budget or list fewer."
        )


def _check_rounds(budget: int, variables: int, scenarios: Scenarios, has_baseline: bool) -> None:
    # The answer and the baseline meet each scenario twice, in at most half of the budget.
    rounds = fewest_rounds(variables) if scenarios.over == "worst" else 4 * (1 + has_baseline)
    if budget < (least := rounds * len(scenarios)):
        raise ValueError(
            f"budget={budget} is too small for the {scenarios.over} of {len(scenarios):,} "
            f"scenarios: that takes {rounds} rounds of them, or {least:,} replications. "
            "Raise the budget, or keep only the scenarios that differ most."
        )


def compares_all(space: Space, budget: int | None) -> bool:
    """Whether to run every option, since that is cheap or one tells nothing of another."""
    is_one_choice = space.free == 1 and bool(space.choices)
    runs_of_each = 2.5 if is_one_choice or space.size <= 3 else 50
    affordable = (budget or 100) / runs_of_each
    return space.size <= min(affordable, MOST_COMPARED)


def default_width(
    budget: int | None, workers: int, group: int = 1, ordered: bool = True, listed: int = 0
) -> int:
    """Enough to fill the workers, unless that leaves too few rounds, and some spare points.

    With rounds to spare there are as many again, which run while the search is thinking. Results
    that are taken in order need most of those in any case, to run while the oldest is awaited.
    A selection among many `listed` alternatives plans large batches, so it can have more out.
    """
    if listed >= LISTED_PER_JOB * QUEUE:
        return max(default_width(budget, workers, group, ordered), listed // LISTED_PER_JOB)
    if workers <= 1:
        return 1
    budget, workers = budget and budget // group, math.ceil(workers / group)
    ample = 2 * workers
    if budget is None:
        return min(max(ample, QUEUE // 2), MOST_WIDTH)
    filled = min(workers, budget // FEWEST_ROUNDS)
    filled += 3 * max(filled - SMALL_ROUND, 0) // 4 if ordered else 0
    queue = min(budget // 300, QUEUE)  # a large budget suggests a quick simulator
    return min(max(filled, min(ample, budget // (2 * FEWEST_ROUNDS)), queue), MOST_WIDTH)


def filling_width(workers: int, group: int, ordered: bool) -> int:
    """The default width of the smallest budget that keeps all the workers busy."""
    return default_width(
        FEWEST_ROUNDS * group * math.ceil(workers / group), workers, group, ordered
    )


def idle_workers(budget: int | None, width: int | None, workers: int) -> str | None:
    """Why some workers will have nothing to do, if so. Several can share a point's replications."""
    if budget is None or width is None or width >= workers:
        return None
    reason = f"Only {width} points are simulated at a time, so some of the {workers} workers"
    if width not in [default_width(budget, workers, ordered=each) for each in (True, False)]:
        return f"{reason} may be idle. Raise width to {workers} to fill them."
    return (
        f"{reason} will be idle: a wider search would have too few rounds to "
        f"learn from. A budget of {FEWEST_ROUNDS * workers:,} fills them. So does a width of "
        f"{workers}, with a sooner but poorer answer."
    )


def design_size(budget: int, variables: int) -> tuple[int, int]:
    """Initial points and replications at each: section 6.2's 20d and 20, or what is affordable."""
    replications = min(max(budget // (80 * variables), 2), 20)
    points = min(max(int(0.3 * budget / replications), variables + 2), 20 * variables)
    return points, replications


def estimate_size(budget: int) -> int:
    """Replications kept back for the fresh estimate of the answer."""
    return round(max(min(0.07 * budget, 2.0 * math.sqrt(budget)), 0.01 * budget, LEAST_ESTIMATE))


def front_reserve(budget: int) -> int:
    """Replications kept back for the fresh estimates of a front's members."""
    return round(max(min(0.2 * budget, 7.0 * math.sqrt(budget)), 0.02 * budget))


def front_size(budget: int) -> int:
    return min(max(front_reserve(budget) // LEAST_ESTIMATE, 2), MOST_MEMBERS)


def _round_size(scenarios: Scenarios, budget: int | None, space: Space) -> int:
    """The scenarios that a point of the search meets: all, unless that leaves too few points."""
    if scenarios.over == "worst" or isinstance(space, Alternatives):
        return len(scenarios)
    return min(len(scenarios), budget // fewest_rounds(space.free) if budget else LARGEST_ROUND)


def group_size(
    space: Space, budget: int | None, statistic: Statistic | None, scenarios: Scenarios | None
) -> int:
    """Replications from which the search takes one value. More lessen a statistic's bias."""
    if statistic is None:
        return _round_size(scenarios, budget, space) if scenarios else 1
    affordable = budget / (60 * space.free * statistic.span) if budget else 2
    return statistic.span * min(max(int(affordable), 1), 5)
