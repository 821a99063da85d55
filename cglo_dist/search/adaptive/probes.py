"""Where a trust region looks next: at the points that best locate its minimum."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.model.kernel import whiten
from cglo_dist.model.local_gp import LocalGP, Lookahead
from cglo_dist.model.warped import expand
from cglo_dist.search.adaptive.ball import INSIDE, Ball
from cglo_dist.search.adaptive.limits import Side, excess
from cglo_dist.search.adaptive.window import Surface
from cglo_dist.search.design import scatter
from cglo_dist.search.ledger import Ledger

SPAN = 5.0  # candidates lie from a radius down to this many times less


class Curvature:
    """What is known of the minimum near a ball's centre, in coordinates scaled by its reach.

    An error e in the gradient misplaces the minimum by H^-1 e, which costs e'H^-1 e / 2. So an
    observation is worth what it takes off that `cost`: a knowledge gradient with no grid. `root`
    is H^(-1/2), with doubtful directions stiffened so that the minimum stays within reach.
    """

    def __init__(self, model: LocalGP, ball: Ball) -> None:
        self.model, self.centre = model, ball.centre
        centre, gradient = ball.centre, model.mean_and_gradient(ball.centre)[1]
        self.explained = whiten(model.factor, model.prior_slopes(centre, model.points))
        doubt = model.prior_gradient_covariance(centre) - self.explained.T @ self.explained
        # A variable that surely belongs at its bound needs no locating.
        outward = np.where(centre <= 0.0, gradient, np.where(centre >= 1.0, -gradient, 0.0))
        pinned = outward > 2.0 * np.sqrt(np.maximum(doubt.diagonal(), 0.0))
        self.scales = ball.reach * np.where(pinned, 0.05, 1.0)

        outer = np.outer(self.scales, self.scales)
        curvatures, axes = np.linalg.eigh(model.hessian(centre) * outer)
        doubts = np.maximum(((doubt * outer) @ axes * axes).sum(axis=0), 0.0)
        curvatures = np.abs(curvatures) + np.sqrt(doubts)
        curvatures = np.maximum(curvatures, 1e-8 * curvatures.max() or 1.0)
        self.root = axes / np.sqrt(curvatures)
        self.cost = float(0.5 * (doubts / curvatures).sum())
        lengths = np.minimum(np.sqrt(np.median(curvatures) / curvatures), 3.0)
        self.ellipsoid = (axes * lengths).T * self.scales  # its rows span a level set

    def lessons(self, look: Lookahead) -> Array:
        """Covariance of H^(-1/2) times the gradient with each candidate: shape (d, candidates)."""
        prior = self.model.prior_slopes(self.centre, look.candidates)
        return self.root.T @ ((prior - look.projection.T @ self.explained) * self.scales).T


@dataclass(frozen=True, eq=False)
class Round:
    """The chosen points, their distances in radii, and the typical rise and variance nearby."""

    units: list[Array]
    sizes: list[float]
    rise: float
    doubt: float


def _candidates(ledger: Ledger, ball: Ball, curvature: Curvature) -> tuple[Array, Array]:
    """Points in the ball and in the model's level sets, and how far out each was drawn."""
    space, rng, count = ledger.space, ledger.rng, 40 + 8 * ledger.space.free
    sizes = SPAN ** -rng.random(2 * count)
    moves = rng.standard_normal((2 * count, space.dimensions))
    moves *= (sizes / np.sqrt(np.mean(moves**2, axis=1)))[:, None]
    moves = np.vstack([moves[:count] * ball.reach, moves[count:] @ curvature.ellipsoid])
    # Simulators often blow up at a bound, so a probe stops short of it.
    room = np.where(moves > 0, 1.0 - ball.centre, ball.centre)
    # Probes that all lie on the far side would bias the fit of a lopsided basin.
    even = np.maximum(np.minimum(ball.centre, 1.0 - ball.centre), 0.4 * ball.reach)
    moves *= np.where(space.levels > 0, 1.0, np.minimum(even / ball.lengths, 1.0))
    short = np.sign(moves) * room * rng.uniform(0.3, 0.8, moves.shape)
    moves = np.where((np.abs(moves) > 0.8 * room) & (space.levels == 0), short, moves)
    candidates = space.snap(ball.centre + moves)
    if space.discrete:
        neighbours = scatter(space, ball.centre, count, rng, ball.reach)
        candidates = np.vstack([candidates, neighbours])
        sizes = np.concatenate([sizes, np.minimum(ball.distances(neighbours), 1.0)])
    usable = ball.likely_to_work(ledger.samples, candidates)
    return candidates[usable], sizes[usable]


def plan_round(
    ledger: Ledger,
    ball: Ball,
    surface: Surface,
    sides: Sequence[Side],
    curvature: Curvature,
    noise: float,
    size: int,
) -> Round:
    """The centre if it is new, then the most telling points, allowing for those under way."""
    under_way = np.reshape([job.unit for job in ledger.simulating()], (-1, len(ball.centre)))
    waiting = under_way[ball.distances(under_way) <= INSIDE]
    probes, sizes = _candidates(ledger, ball, curvature)
    look = Lookahead(surface.model, np.vstack([ball.centre, waiting, probes]))
    first_probe, lessons = 1 + len(waiting), curvature.lessons(look)
    doubt = float(np.median(look.variance))
    # Points far beyond a limit say little about where it lies.
    relevance = 1.0 / (1.0 + 0.2 * excess(sides, look.candidates))

    def count_on(index: int) -> None:
        lesson = lessons[:, index] / np.sqrt(look.observed_variance(noise)[index])
        lessons[:] -= np.outer(lesson, look.promise(index, noise))

    for index in range(1, first_probe):
        count_on(index)
    chosen: list[int] = []
    new = ledger.samples.find(ball.centre) is None
    if look.open[0] and (new or (sides and ledger.samples.noisy)):
        chosen.append(0)
        count_on(0)
    while len(chosen) < size:
        if ledger.space.choices and len(chosen) % 3 == 1:  # no gradient leads to another option
            worth = 2.0 * np.sqrt(look.variance) - look.mean
        else:
            worth = relevance * (lessons**2).sum(axis=0) / look.observed_variance(noise)
        if (best := ledger.best_allowed(look.candidates, worth, look.open)) is None:
            break
        chosen.append(best)
        count_on(best)
    rises = np.sort(np.abs(look.mean - look.mean[0]))
    return Round(
        units=[look.candidates[index].copy() for index in chosen],
        sizes=[float(sizes[index - first_probe]) for index in chosen if index],
        rise=float(expand(rises[3 * len(rises) // 4], surface.knee)),
        doubt=doubt,
    )
