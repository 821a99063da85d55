"""What a region's models say of points in its window. None of this changes any state."""

import numpy as np

from cglo_dist.arrays import Array, Indices
from cglo_dist.search.default.region import Region
from cglo_dist.search.rules import Lead


def mean_at(region: Region, unit: Array) -> tuple[float, float]:
    """The signed objective, and the deviation of that."""
    model = region.models.process(region.window.points, 0)
    look = model.look(unit[None])
    (value,), (deviation,) = region.models.in_units(model, look.means, look.variances)
    return value, deviation


def lead_over(region: Region, unit: Array, other: Array) -> Lead:
    """One model knows the gap between two places better than it knows the mean of either."""
    model, pair = region.models.process(region.window.points, 0), np.array([unit, other])
    look = model.look(pair)
    values, deviations = region.models.in_units(model, look.means, look.variances)
    correlation = look.covariances(np.array([0]))[0, 1] / np.sqrt(look.variances.prod())
    variance = deviations @ deviations - 2 * correlation * deviations.prod()
    noise = model.noise(look.means).sum() + model.gap_noise(pair[:1], other)
    scatter = region.models.in_units(model, look.means[:1], noise)[1][0]
    return Lead(values[1] - values[0], np.sqrt(max(variance, 0.0)), scatter)


def residuals_at(region: Region, unit: Array, points: Indices, values: Array, output: int) -> Array:
    """The errors of single replications of these points, in the size they would have at `unit`.

    Where the model expects less noise, a queue's delays are smaller, but a fine is only rarer. So
    an error is scaled by the root of the ratio of the two noises, which is half way between.
    """
    samples, model = region.samples, region.models.process(region.window.points, output)
    linked = model.mean(np.vstack([unit, samples.units[points]]))
    means, sizes = model.in_units(linked, model.noise(linked) + model.weights.shared)
    if output == 0:
        means = region.models.in_units(model, linked, np.zeros(len(linked)))[0]
    means = means.clip(samples.least[output], samples.most[output])
    return (values - means[1:]) * np.sqrt(sizes[0] / sizes[1:])
