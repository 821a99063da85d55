"""The interface of a simulator, the checks of one, and the random generator of a replication."""

import inspect
import math
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from cglo_dist.problem.variables import is_number
from cglo_dist.simulation.calling import calling_of

SimulatorFunction: TypeAlias = Callable[[Any, np.random.Generator], Any]

SHIPPED_ROOT = "CGLO_SHIPPED_ROOT"  # set on a worker that holds copies of the caller's files


class Simulator:
    """A base for simulators that need more than a function. Only `__call__` is required.

    Any function or object may have these members too, without deriving from this class. Three more
    are used where they exist:

    - `batch(x, rngs)` returns one result per generator, for models that are faster in bulk.
      Result i may depend on `rngs[i]` only, since batches are cut to suit the workers.
    - `fingerprint()` returns a text that changes when the model does, so that a resumed study
      notices. Without it, the simulator's code and values are compared.
    - `check(space)` raises ValueError before anything starts if the variables do not suit.

    Attributes:
        resources: What one replication needs from Ray, such as
            `{"CPU": 2, "GPU": 1, "memory": 4e9, "licence": 1}`. The default is one CPU.
        files: Files and folders to copy to nodes that share no disk with the caller. Open them
            by a relative path, or through `locate`.
    """

    resources: Mapping[str, float] = {}
    files: Sequence[str | os.PathLike[str]] = ()

    def setup(self) -> None:
        """Load a model or take a licence. Each worker calls this once, before it replicates."""

    def __call__(self, x: Any, rng: np.random.Generator) -> Any:
        """Run one replication, and return a number or a dict of named outputs."""
        raise NotImplementedError(f"{type(self).__name__} needs a method __call__(self, x, rng).")

    @staticmethod
    def locate(path: str | os.PathLike[str]) -> Path:
        """Where a file that the caller knows as `path` is on this worker."""
        root, path = os.environ.get(SHIPPED_ROOT), Path(path)
        if root is None or not path.is_absolute() or path.is_relative_to(root):
            return path
        copy = Path(root, *path.parts[1:])
        return copy if copy.exists() else path


def generator(seed: int, stream: int) -> np.random.Generator:
    """The generator of one replication."""
    return np.random.Generator(np.random.PCG64([seed, stream]))


def name_of(simulator: Any) -> str:
    simulator = getattr(simulator, "func", simulator)  # see through functools.partial
    return str(getattr(simulator, "__name__", type(simulator).__name__))


def has_batch(simulator: Any) -> bool:
    return callable(getattr(simulator, "batch", None))


def resources_of(simulator: Any) -> dict[str, float]:
    """What a worker must hold to run this simulator."""
    asked = _declared(simulator, "resources") or {}
    if not isinstance(asked, Mapping) or not all(
        isinstance(name, str) and is_number(amount) and 0 <= amount < math.inf
        for name, amount in asked.items()
    ):
        raise TypeError(
            f"The simulator's `resources` must map names to amounts, such as "
            f"{{'CPU': 2, 'memory': 4e9}}, not {asked!r}. Rename it if it means something else."
        )
    spelt = {"cpu": "CPU", "num_cpus": "CPU", "gpu": "GPU", "num_gpus": "GPU", "memory": "memory"}
    named = {str(spelt.get(name.lower(), name)): float(amount) for name, amount in asked.items()}
    return {"CPU": 1.0} | named


def files_of(simulator: Any) -> list[Path]:
    """The absolute paths of the files and folders that the simulator declares."""
    declared = _declared(simulator, "files") or ()
    if isinstance(declared, str | os.PathLike):
        declared = [declared]
    try:
        paths = [Path(os.path.abspath(path)) for path in declared]
    except TypeError:
        raise TypeError(
            f"The simulator's `files` must be a list of paths, not {declared!r}. "
            "Rename it if it means something else."
        ) from None
    for path in paths:
        if not path.exists():
            raise ValueError(f"The simulator's `files` lists {path}, which does not exist.")
    return paths


def _declared(simulator: Any, name: str) -> Any:
    value = getattr(simulator, name, None)
    return value() if callable(value) else value


def check_simulator(simulator: Any) -> None:
    """Raise TypeError or ValueError unless `simulator(x, rng)` can be called."""
    if not callable(simulator):
        raise TypeError(f"simulator must be a function of (x, rng), not {simulator!r}.")
    name = name_of(simulator)
    if inspect.isclass(simulator):
        raise TypeError(f"The simulator {name} is a class. Pass an instance of it: {name}(...).")
    if inspect.iscoroutinefunction(simulator) or inspect.isgeneratorfunction(simulator):
        raise TypeError(
            f"The simulator {name} must return its result, not yield or await it. "
            "Wrap it in a plain function of (x, rng) that runs it to the end."
        )
    resources_of(simulator)
    files_of(simulator)
    calling_of(simulator, name)


def plain_seed(rng: np.random.Generator) -> int:
    """A seed for a program with its own generator. It is positive and fits in 32 bits."""
    return int(rng.integers(1, 2**31 - 1))
