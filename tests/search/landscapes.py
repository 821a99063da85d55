"""Small simulators with known optima."""

import numpy as np
from driving import own_noise

SQUARE = [(0, 1), (0, 1)]


def bowl(x):
    return float(((np.asarray(x) - 0.3) ** 2).sum())


def noisy_bowl(x, rng):
    return bowl(x) + 0.05 * own_noise(x, rng)


def twin_wells(x, rng):
    """A wide well at 0.25, and a narrower one at 0.8 that is deeper by 0.5."""
    wide, narrow = np.exp(-((x - 0.25) ** 2).sum() / 0.06), np.exp(-((x - 0.8) ** 2).sum() / 0.015)
    return -wide - 1.5 * narrow + 0.1 * own_noise(x, rng)


def ripples(x, rng):
    """Four wells along each variable, of which the deepest is near 0.88."""
    return float(np.sum((1 + 4 * x) * np.cos(8 * np.pi * x))) + 2 * own_noise(x, rng)
