"""CGLO as an Optuna sampler. Each trial is one replication, so points come more than once."""

from importlib.util import find_spec

if find_spec("optuna") is None:
    raise ModuleNotFoundError("CGLOSampler needs Optuna: pip install optuna")

from cglo_dist.integrations.optuna.sampler import CGLOSampler

__all__ = ["CGLOSampler"]
