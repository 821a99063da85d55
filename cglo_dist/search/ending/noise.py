"""What a whole study saw of the noise around its answer, which a small final sample cannot show."""

from dataclasses import replace
from typing import Any

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.search.ending.intervals import Noise
from cglo_dist.search.rules import Rules

NEARBY = 150  # replications


def noise_near(rules: Rules[Any], unit: Array, output: int) -> Noise:
    """In the search's sign."""
    samples = rules.samples
    sign = samples.signs[output]
    if samples.binary[output] and not samples.deterministic:
        return Noise(min(sign, 0.0), max(sign, 0.0), two_valued=True)
    if samples.deterministic or (samples.noisy and samples.exact[output]):
        return Noise(np.inf, -np.inf)
    points, values = samples.recent()
    distances = ((samples.units[points] - unit) ** 2).sum(axis=1)
    nearest = np.argsort(distances, kind="stable")[: min(NEARBY, 3 * len(points) // 4 + 1)]
    residuals = rules.residuals(points[nearest], values[nearest, output], output)
    least, most = float(samples.least[output]), float(samples.most[output])
    return Noise(least, most, bool(samples.two_valued[output]), residuals)


def noise_of_differences(noise: Noise, values: Array) -> Noise:
    """Between two points on the same streams, one of which gave `values`.

    Shared noise may cancel wholly. But where values tie, equal differences may be luck.
    """
    if len(np.unique(values)) == len(values) or noise.least > noise.most:
        return Noise(np.inf, -np.inf)
    span, residuals = noise.most - noise.least, noise.residuals
    if noise.two_valued:
        residuals = span * np.array([-0.5, 0.5])
    return replace(Noise(-span, span), residuals=np.subtract.outer(residuals, residuals).ravel())
