"""What a whole study saw of the noise around its answer, which a small final sample cannot show."""

from typing import Any

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.search.ending.intervals import Noise
from cglo_dist.search.rules import Rules

NEARBY = 150  # replications


def noise_near(rules: Rules[Any], unit: Array, output: int) -> Noise:
    """What the study has seen of an output's noise around `unit`, in the search's sign."""
    samples = rules.samples
    sign = samples.signs[output]
    if samples.binary[output] and not samples.deterministic:
        return Noise(min(sign, 0.0), max(sign, 0.0), two_valued=True)
    if samples.deterministic or (samples.noisy and samples.exact[output]):
        return Noise(np.inf, -np.inf)
    points, values = samples.recent()
    distances = ((samples.units[points] - unit) ** 2).sum(axis=1)
    nearest = np.argsort(distances, kind="stable")[:NEARBY]
    residuals = rules.residuals(points[nearest], values[nearest, output], output, unit)
    least, most = float(samples.least[output]), float(samples.most[output])
    return Noise(least, most, bool(samples.two_valued[output]), residuals)
