"""Seeds the random generators that a simulator keeps between calls, in a module or an object.

Every worker starts with a copy of the same generator, so all would draw the same numbers. Each such
generator is therefore seeded anew for every replication, as the global ones are.
"""

import gc
import random
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import CodeType, FrameType, FunctionType, ModuleType
from typing import Any

import numpy as np

from cglo_dist.usercode.sources import OWN_PACKAGES, users_file
from cglo_dist.usercode.syntax import nested

MOST_OBJECTS = 300_000  # the search for generators stops after this many objects
_SEEDABLE = (np.random.Generator, np.random.RandomState, np.random.SeedSequence, random.Random)
_NO_MODELS = {*OWN_PACKAGES, *sys.stdlib_module_names, "numpy", "scipy", "ray"}
_APART = 0x68656C64  # added to the seed, so that these draws differ from those of `rng`


class HeldGenerators:
    """The generators that one simulator holds, found in the same order in every process."""

    def __init__(self, simulator: Any) -> None:
        self._simulator = simulator
        self._generators = _find(simulator)
        self._was_called = False

    def __bool__(self) -> bool:
        return bool(self._generators)

    def seed(self, seed: int, stream: int) -> None:
        for number, generator in enumerate(self._generators):
            _seed(generator, [seed, stream, _APART, number])

    def made_in_first_call(self, rngs: Sequence[np.random.Generator]) -> bool:
        """Whether the simulator's first call made a generator that was not there to be seeded.

        That happens if the call imports a module or builds a model. The call's own `rngs`, and
        generators spawned from them, do not count. After the first call this is always False.
        """
        if self._was_called:
            return False
        self._was_called, known = True, set(map(id, self._generators))
        self._generators = _find(self._simulator)
        own = {_entropy(rng) for rng in rngs}
        return any(id(each) not in known and _entropy(each) not in own for each in self._generators)

    @contextmanager
    def kept(self) -> Iterator[None]:
        """Restore the generators after the block, since the caller's code may use them too."""
        states = [(generator, _state(generator)) for generator in self._generators]
        try:
            yield
        finally:
            for generator, state in states:
                _set_state(generator, state)


def _entropy(generator: Any) -> str:
    sequence = getattr(getattr(generator, "bit_generator", None), "seed_seq", generator)
    return repr(getattr(sequence, "entropy", None))


def _seed(generator: Any, entropy: list[int]) -> None:
    if isinstance(generator, random.Random):
        generator.seed(repr(entropy))
    elif isinstance(generator, np.random.SeedSequence):
        _set_state(generator, {"entropy": entropy})
    elif isinstance(generator, np.random.RandomState):
        kind = getattr(np.random, generator.get_state(legacy=False)["bit_generator"])
        generator.set_state(kind(entropy).state)
    else:
        generator.bit_generator.state = type(generator.bit_generator)(entropy).state


def _state(generator: Any) -> Any:
    if isinstance(generator, random.Random):
        return generator.getstate()
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    return getattr(generator, "bit_generator", generator).state


def _set_state(generator: Any, state: Any) -> None:
    if isinstance(generator, random.Random):
        generator.setstate(state)
    elif isinstance(generator, np.random.RandomState):
        generator.set_state(state)
    elif isinstance(generator, np.random.SeedSequence):
        generator.__init__(**state)  # type: ignore[misc]  # its state is read-only otherwise
    else:
        generator.bit_generator.state = state


def _find(simulator: Any) -> list[Any]:
    """The generators that can be reached from the simulator, nearest first."""
    found, todo, seen = [], [simulator], {id(simulator)}
    seeded_anyway = (np.random.mtrand._rand, random._inst)
    for item in todo:  # it grows meanwhile
        if not issubclass(type(item), _SEEDABLE):
            within = _within(item)
        elif any(item is each for each in seeded_anyway) or _has_its_own_seeding(item):
            continue
        else:
            found.append(item)
            # A generator spawns others from the sequence that it was seeded by.
            within = [getattr(getattr(item, "bit_generator", None), "seed_seq", None)]
        for each in within[: MOST_OBJECTS - len(todo)]:
            if id(each) not in seen and (gc.is_tracked(each) or issubclass(type(each), _SEEDABLE)):
                seen.add(id(each))
                todo.append(each)
    return found


def _has_its_own_seeding(generator: Any) -> bool:
    """Whether its class overrides `seed`, as `SystemRandom` and SimOpt's generators do."""
    return isinstance(generator, random.Random) and type(generator).seed is not random.Random.seed


def _within(item: Any) -> Sequence[Any]:
    """The objects that this one refers to.

    The search does not follow a library's code. It takes only the generators in that library's
    modules.
    """
    kind = type(item)
    if kind is FunctionType:
        own = [item.__closure__, item.__defaults__, item.__kwdefaults__, vars(item)]
        space = item.__globals__
        if _is_no_model(space.get("__name__")):
            return own
        names = sorted({name for code in nested(item.__code__) for name in code.co_names})
        imported = [sys.modules.get(name) for name in names if name not in space]
        imported = [module for module in imported if users_file(module)]
        return [*own, *(space[name] for name in names if name in space), *imported]
    if issubclass(kind, ModuleType):
        return _within_module(item)
    if issubclass(kind, type):
        return [] if _is_no_model(item.__module__) else [*vars(item).values(), *item.__bases__]
    if kind in (CodeType, FrameType) or str(kind.__module__).startswith("cglo_simulators."):
        return []
    if issubclass(kind, dict):
        return [*dict.values(item)]
    if kind in (list, tuple):
        return item[:MOST_OBJECTS]
    return gc.get_referents(item)


def _within_module(module: ModuleType) -> list[Any]:
    members = vars(module)
    if users_file(module):
        return [members[name] for name in sorted(members) if not name.startswith("__")]
    if _is_no_model(package := str(members.get("__name__"))):
        return []
    names = sorted(name for name in [*sys.modules] if f"{name}.".startswith(f"{package}."))
    values = (v for name in names for v in [*getattr(sys.modules[name], "__dict__", {}).values()])
    return [value for value in values if issubclass(type(value), _SEEDABLE)]


def _is_no_model(module: object) -> bool:
    """Whether a module is part of Python, of this project or of a library that it uses."""
    package = str(module).partition(".")[0]
    return package in _NO_MODELS and not users_file(sys.modules.get(package))
