"""How a budget is divided, and how wide a search can usefully be."""

import math

MOST_REPLICATIONS = 10_000_000
MOST_WIDTH = 4096
SAFE_WIDTH = 48  # a wider search finds the best of many peaks only with a large budget
QUEUE = 12  # points under way that keep even two workers fed with 6 ms replications


def smallest_budget(variables: int) -> int:
    return max(30, 10 * variables)


def check_budget(budget: int, variables: int) -> None:
    if budget < (least := smallest_budget(variables)):
        noun = "variable" if variables == 1 else "variables"
        remedy = "Raise the budget" + (" or fix some variables." if variables > 3 else ".")
        raise ValueError(
            f"budget={budget} is too small for {variables} {noun}: "
            f"the search needs at least {least} replications. {remedy}"
        )
    if budget > MOST_REPLICATIONS:
        raise ValueError(
            f"budget={budget} is above the limit of {MOST_REPLICATIONS:,} replications. "
            "Let each replication average several runs instead."
        )


def default_width(budget: int | None, workers: int) -> int:
    """Half as many again as the workers, so that few wait for the oldest result.

    A wide search chooses more points before it has seen results, so the answer suffers unless
    there are many replications for each point under way. Spare workers share a point.
    """
    if workers <= 1:
        return 1
    if budget is None:
        least, most = QUEUE // 2, SAFE_WIDTH
    else:  # a large budget suggests a quick simulator, which drains a short queue
        least = min(budget // 300, QUEUE)
        most = max(min(budget // 60, SAFE_WIDTH), min(budget // 150, MOST_WIDTH))
    return max(min(math.ceil(1.5 * workers), most), min(workers + 1, 4), least)


def design_size(budget: int, variables: int) -> tuple[int, int]:
    """Initial points and replications at each: section 6.2's 20d and 20, or what is affordable."""
    replications = min(max(budget // (80 * variables), 2), 20)
    points = min(max(int(0.3 * budget / replications), variables + 2), 20 * variables)
    return points, replications


def estimate_size(budget: int) -> int:
    """Replications kept back for the fresh estimate of the answer."""
    return round(max(min(0.07 * budget, 2.0 * math.sqrt(budget)), 0.01 * budget, 4))
