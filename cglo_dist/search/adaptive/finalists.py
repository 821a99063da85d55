"""The default method's candidates for the answer, when the simulator is noisy."""

from dataclasses import replace

import numpy as np

from cglo_dist.search.adaptive.atlas import Atlas
from cglo_dist.search.adaptive.crossing import Crossing
from cglo_dist.search.adaptive.survey import Survey
from cglo_dist.search.adaptive.trust_region import CENTRAL, Belief, TrustRegion
from cglo_dist.search.rules import Finalist
from cglo_dist.search.samples import Samples

MOST_FINALISTS = 4
BORROWED = 30  # degrees of freedom for which the usual noise counts


def surest_point(
    samples: Samples, leader: TrustRegion | None, noise: float, apart: float = 0.0
) -> tuple[int, bool]:
    """The point whose own replications vouch for it best, and whether it beats the leader.

    Its bound allows for being the luckiest of all the points. Short of beating the leader, it
    lies `apart` radii or more from it.
    """
    points = samples.eligible()
    scores = samples.scores(points)
    variances = np.maximum(scores.squares / np.maximum(scores.counts - 1, 1), noise)
    variances = np.maximum(variances, leader.noise if leader else 0.0)
    bounds = scores.values + np.sqrt(2 * np.log(len(points) + 5) * variances / scores.counts)
    best = int(np.argmin(bounds))
    if leader is None:
        return int(points[best]), True
    lowest = min(leader.belief.value, leader.best.value) - leader.belief.deviation
    # With limits, a low mean may just belong to a point that misses them unnoticed.
    better = bool(bounds[best] < lowest) and not len(samples.lows)
    if apart and not better:
        best = int(np.lexsort((bounds, leader.ball.distances(samples.units[points]) < apart))[0])
    return int(points[best]), better


def believed(atlas: Atlas, belief: Belief) -> Finalist:
    value, deviation = atlas.samples.untransformed(belief.value, belief.deviation)
    return Finalist(belief.unit, value, deviation, atlas.locate(belief.unit), belief.within_limits)


def sampled(samples: Samples, point: int, noise: float) -> Finalist:
    """A point on its own replications' evidence. While they are few, `noise` counts too."""
    entry = samples.rows[point]
    variance = entry["squares"][0] / max(entry["count"] - 1, 1)
    if not samples.logit:  # a run of luck has a low variance as well as a low mean
        variance += max(noise - variance, 0.0) * BORROWED / (BORROWED + entry["count"] - 1)
    deviation = np.sqrt(variance / entry["count"])
    return Finalist(entry["unit"].copy(), entry["mean"][0], deviation, int(entry["region"]))


def noisy_leader(atlas: Atlas, leader: TrustRegion | None, noise: float) -> Finalist:
    leader = leader if leader and np.isfinite(leader.best.value) else None
    point, better = surest_point(atlas.samples, leader, noise)
    if better or leader is None:
        return sampled(atlas.samples, point, noise)
    return believed(atlas, leader.best)


def surveyed_leader(survey: Survey, otherwise: Finalist) -> Finalist:
    """While the survey works alone: its surest find, unless `otherwise` is clearly better."""
    if not (finds := survey.simulated_finds()):
        return otherwise
    find, atlas = min(finds, key=lambda find: find.fear), survey.atlas
    unit = atlas.samples.units[find.point].copy()
    found = believed(atlas, Belief(unit, find.value, find.deviation))
    return otherwise if otherwise.value + 3.0 * otherwise.deviation < found.value else found


def noisy_finalists(atlas: Atlas, standing: list[TrustRegion], noise: float) -> list[Finalist]:
    """The best basins' minima, and the surest point, which guards against a wrong model."""
    # Where the simulator fails in places, only a point that has worked will do.
    risky = atlas.samples.failures and atlas.samples.dead().any()
    beliefs = [basin.best if risky else basin.belief for basin in standing[: MOST_FINALISTS - 1]]
    found = [believed(atlas, belief) for belief in beliefs if np.isfinite(belief.value)]
    point, better = surest_point(atlas.samples, standing[0] if standing else None, noise, CENTRAL)
    guard = sampled(atlas.samples, point, noise)
    found.insert(0 if better else 1, replace(guard, backup=not better))
    return found


def with_main_effects(crossing: Crossing, found: list[Finalist]) -> list[Finalist]:
    """The main effects add their best point, and judge each finalist that they know better."""
    atlas, model = crossing.atlas, crossing.renew()
    revised = [believed(atlas, crossing.best[0])]
    beliefs = crossing.beliefs(model, np.array([finalist.unit for finalist in found]))
    for finalist, belief in zip(found, beliefs, strict=True):
        other = replace(believed(atlas, belief), backup=finalist.backup)
        revised.append(min(finalist, other, key=lambda each: each.deviation))
    return sorted(revised, key=lambda each: (each.backup, each.value))


def distinct(finalists: list[Finalist]) -> list[Finalist]:
    """Each point once, in its first place; as a full finalist if it is listed as one."""
    chosen: dict[bytes, Finalist] = {}
    for finalist in finalists:
        if (key := finalist.unit.tobytes()) not in chosen or chosen[key].backup:
            chosen[key] = finalist
    return list(chosen.values())
