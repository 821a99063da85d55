"""What the parts share: settings, independent noise and Optuna."""

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from cglo_dist.arrays import Array

QUIET: dict[str, Any] = {"workers": 0, "progress": False, "width": 6}


def own(x: Array, rng: Generator) -> Generator:
    """Noise that no two points share, so that common random numbers give us no advantage."""
    return np.random.default_rng([int(rng.integers(2**32)), zlib.crc32(np.asarray(x).tobytes())])


def optuna_trials(
    sampler: str, size: int, trials: int, seed: int, evaluate: Callable[[Array], Any], aims: int = 1
) -> tuple[Array, Array]:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    samplers = {
        "tpe": lambda: optuna.samplers.TPESampler(seed=seed),
        "nsga": lambda: optuna.samplers.NSGAIISampler(population_size=trials // 10, seed=seed),
    }
    study = optuna.create_study(directions=["minimize"] * aims, sampler=samplers[sampler]())
    names = [f"x{number}" for number in range(size)]
    study.optimize(lambda t: evaluate(np.array([t.suggest_float(n, 0, 1) for n in names])), trials)
    points = [[trial.params[name] for name in names] for trial in study.trials]
    return np.array(points), np.array([trial.values for trial in study.trials])
