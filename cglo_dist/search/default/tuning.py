"""The default method's switches and tuned numbers. The ablation table is made by changing them.

In the comments, d is the number of free variables.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # The model. Variances are typical values, in units of the spread of a window's means.
    theta: float = 5.0  # inverse squared length, in units of the window's size, times d
    smoothest: float = 0.5  # and its least, since many variables leave too few points for detail
    theta_spread: float = 1.3  # of its logarithm
    rough: float = 4.0  # its least for a new region, lest it smooth its own well away
    detail: float = 0.4
    bowl: float = 0.3
    cross: float = 0.1
    walls: float = 0.003  # at the bounds
    noise: float = 0.01
    inherit: float = 0.7  # the deviation of its logarithm from the busiest region's
    nugget: float = 1e-3
    knee: float = 3.0  # where the compression of poor values sets in
    fairness: float = 0.5  # and the least that may be, per root sum of squared residuals
    origin: float = 0.15  # the share of the means that is never compressed
    quadratic: bool = True
    compression: bool = True
    main_effects: bool = True

    # The points that a model sees.
    window: int = 60  # a local model's, with `window_per_variable` more for each variable
    window_per_variable: int = 16
    last_window: float = 5.0  # times as many for the answer
    inducing: int = 300  # the global model's
    saturated: float = 0.55  # degrees of freedom per point above which a window narrows
    idle: float = 0.35  # and below which it widens
    elastic: bool = True  # or else a window is the nearest points
    refit: float = 0.2  # new results per point at which a worker refits a model
    stale: float = 0.6  # and at which the next step cannot wait for that

    # The local step.
    criterion: str = "variance_reduction"  # or "improvement", or "random"
    rivals: int = 24  # of the best point, about which a simulation should teach
    promises: bool = True  # account for the points under way
    precision: float = 0.3  # replications at a point, per ratio of noise to the model's variance
    growth: float = 1.0  # and at least this many per average of a full window
    block: float = 1.0  # points that share streams, per d + 3
    caution: float = 0.5  # deviations added to a mean in choosing the best
    margin: float = 1.5  # deviations by which the answer keeps inside a limit

    # The global step.
    design: float = 2.0  # initial points per d + 1
    exploring: float = 0.5  # the most of the budget that goes to the survey and to trials
    explore_from: float = 60.0  # budget per variable at which that share starts to rise
    explore_fully: float = 400.0
    persistence: float = 0.4  # the part of that share which is spent while there is one region
    many: float = 5.0  # further regions, from which on all of it is spent
    mesh: float = 11.0  # points along each variable: all of it is spent until the gaps have so many
    late: float = 0.75  # of the search, after which nothing is surveyed or opened
    survey: float = 0.45  # the global model's part of the exploring share
    gaps: float = 0.8  # the survey's part that goes to the widest gaps
    ambition: float = 2.0  # the factor on deviations in the rest of the survey
    lone: float = 0.6  # a start has no better point among so many neighbours per d + 2
    regions: bool = True  # open more than the first
    switching: bool = True  # leave a region as soon as another overtakes it
    trial: float = 3.0  # points that a new region is sure of, per d + 2
    probe: float = 0.4  # the first of them lie at this share of the spacing of the points there
    horizon: float = 3.0  # a region is expected to keep its pace of descent for so many steps

    # Several objectives.
    front_window: int = 200
    front_ambition: float = 2.0  # deviations by which a candidate is hoped to beat its means

    # Allocation and the ending.
    ocba: float = 0.3  # the most that OCBA adds to the local steps' replications
    contest: float = 0.05  # of the budget
    lone_contest: int = 8  # the least size of one, if no other region rivals the leader
