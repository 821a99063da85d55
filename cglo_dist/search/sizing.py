"""How a budget is divided, and how wide a search can usefully be."""

import math

MOST_REPLICATIONS = 10_000_000
MOST_DEFAULT_WIDTH = 48  # wider searches were measured to miss the best of many peaks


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

    A wide search chooses more points before it has seen results, and with fewer than about 60
    replications for each point under way the answer suffers. Spare workers share a point.
    """
    if workers <= 1:
        return 1
    useful = min((budget or MOST_REPLICATIONS) // 60, MOST_DEFAULT_WIDTH)
    return max(min(math.ceil(1.5 * workers), useful), min(workers + 1, 4))


def design_size(budget: int, variables: int) -> tuple[int, int]:
    """Initial points and replications at each: section 6.2's 20d and 20, or what is affordable."""
    replications = min(max(budget // (80 * variables), 2), 20)
    points = min(max(int(0.3 * budget / replications), variables + 2), 20 * variables)
    return points, replications


def estimate_size(budget: int) -> int:
    """Replications kept back for the fresh estimate of the answer."""
    return round(max(min(0.07 * budget, 2.0 * math.sqrt(budget)), 0.01 * budget, 4))
