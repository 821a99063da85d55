"""The default method's main constants. In the comments, d is the number of free variables.

A number that belongs to one rule's inner workings stands beside that rule.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # The model.
    shocks: float = 12.0  # that sets in no lower than so many times a shock's share of the mean
    resolution: float = 150.0  # under noise, theta is at most the squared points over this
    last_window: float = 5.0  # times as many points for the answer

    # Searching outward from the user's own point.
    box: float = 0.6  # the first box reaches this share of the way to the nearer bound
    stride: float = 0.7  # a side moves out by this share of its distance from the user's point
    poor: float = 0.5  # the share of the scouts that must beat the user's point to deny it a box

    # The local step.
    random_picks: bool = False  # in place of the criterion's, to test what that gains
    growth: float = 1.0  # the least replications at a point, per average of a full window
    block: float = 1.0  # points that share streams, per d + 3
    caution: float = 0.5  # deviations added to a mean in choosing the best

    # The global step.
    design: float = 2.0  # initial points per d + 1
    exploring: float = 0.5  # the most of the budget that goes to the survey and to trials
    mesh: float = 11.0  # points along each variable: all of it is spent until the gaps have so many
    gaps: float = 0.8  # the survey's part that goes to the widest gaps

    # Allocation and the ending.
    ocba: float = 0.3  # the most that OCBA adds to the local steps' replications
    contest: float = 0.05  # of the budget
    pairs: float = 0.12  # of the budget: the most pairs of runs of the answer and the baseline
