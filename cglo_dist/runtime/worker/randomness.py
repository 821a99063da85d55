"""Seeds the global random generators for each replication, and sees which a simulator uses."""

import random
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from types import FrameType
from typing import Any

import numpy as np

# Only the first calls are watched, since a check costs as much as a quick simulator.
WATCHED_CALLS = 200
WATCHED_STATES = 60  # states of the global generators that are remembered
_MAKERS = {"default_rng", "SeedSequence", "PCG64", "Philox", "MT19937", "SFC64"}


def seed_global_generators(seed: int, stream: int) -> None:
    """Make simulators that ignore `rng` repeatable too."""
    random.seed(seed << 64 | stream)
    # NumPy's takes 32 bits. An odd multiplier keeps 2**32 neighbouring streams distinct.
    mixed = (seed * 0x9E3779B97F4A7C15 >> 32) + (stream >> 32) * 0x85EBCA6B + stream * 0x2C1B3C6D
    mixed &= 0xFFFFFFFF
    np.random.seed(mixed)  # noqa: NPY002
    if (numba := sys.modules.get("numba")) is not None:
        _numba_seeder(numba)(mixed)
    if (torch := sys.modules.get("torch")) is not None:
        torch.default_generator.manual_seed(mixed)


@cache
def _numba_seeder(numba: Any) -> Callable[[int], None]:
    """A function that seeds numba's own generators, which only compiled code can do."""

    def seed(number: int) -> None:
        np.random.seed(number)  # noqa: NPY002
        random.seed(number + 1)

    return (lambda number: None) if numba.config.DISABLE_JIT else numba.njit("void(int64)")(seed)


@contextmanager
def global_generators_kept() -> Iterator[None]:
    """Restore the global generators after the block, since the caller's code may use them too."""
    pythons, numpys = random.getstate(), np.random.get_state()  # noqa: NPY002
    torch = sys.modules.get("torch")
    torchs = torch and torch.get_rng_state()
    try:
        yield
    finally:
        random.setstate(pythons)
        np.random.set_state(numpys)  # noqa: NPY002
        if torch:
            torch.set_rng_state(torchs)


class Draws:
    """Watches where one simulator takes its random numbers from, on one worker.

    Attributes:
        uses_rng: Whether it has drawn from `rng`.
        seeded: Whether it has drawn from `rng` or a global generator. It is also True once that
            cannot be checked.
        calls: How often it has been called.
    """

    def __init__(self) -> None:
        self.uses_rng = self.seeded = False
        self.calls = 0
        self._rng_before: object = None  # the states as the current call began
        self._globals_before: object = None
        # The stream that left each global generator in each state.
        self._streams: dict[tuple[str, int], int] = {}

    def reseeding(self, stream: int) -> str | None:
        """A note for the user, if the simulator always gives a global generator the same seed.

        It shows when two different streams leave that generator in the same state.
        """
        if len(self._streams) > WATCHED_STATES:
            return None
        numpys: Any = np.random.get_state()  # noqa: NPY002
        states = {"random": random.getstate()[1][:8], "numpy.random": tuple(numpys[1][:8])}
        for name, state in states.items():
            if self._streams.setdefault((name, hash(state)), stream) != stream:
                return (
                    f"The simulator seeds {name} itself, with the same number each time. Noise "
                    "from there is then the same in every replication, so the answer and its "
                    "interval are of one sample. Seed it from rng: for salabim, "
                    "Environment(random_seed=int(rng.integers(2**31)))."
                )
        return None

    def before(self, rng: np.random.Generator) -> None:
        if not self.uses_rng:
            self._rng_before = _state_of(rng)
        if not self.seeded:
            self._globals_before = _global_states()

    def after(self, rng: np.random.Generator) -> None:
        self.calls += 1
        self.uses_rng = self.uses_rng or _state_of(rng) != self._rng_before
        if not self.seeded:
            unseen = self.calls > WATCHED_CALLS or "numba" in sys.modules or "torch" in sys.modules
            self.seeded = unseen or self.uses_rng or _global_states() != self._globals_before


def _state_of(rng: Any) -> object:
    return rng.bit_generator.state, rng.bit_generator.seed_seq.n_children_spawned


def _global_states() -> object:
    numpys: Any = np.random.get_state()  # noqa: NPY002
    return random.getstate(), numpys[1].tobytes(), numpys[2]


@contextmanager
def noting_unseeded(notes: list[str]) -> Iterator[None]:
    """Add a note if the user's code makes a NumPy generator without a seed, within the block.

    NumPy gets the entropy for all such generators from one function, which is wrapped meanwhile.
    """
    module: Any = np.random.bit_generator
    entropy = getattr(module, "randbits", None)
    if entropy is None:
        yield
        return

    def watched(count: int) -> int:
        if not notes and (asker := _maker(sys._getframe(1))):
            notes.append(
                f"The study will not repeat from its seed: {asker} makes a random generator "
                "without a seed. Draw from rng, or give that generator rng as its seed."
            )
        return entropy(count)

    module.randbits = watched
    try:
        yield
    finally:
        module.randbits = entropy


def _maker(frame: FrameType) -> str | None:
    """The name of the user's function in this frame, if it is making a generator.

    Copying a generator asks for entropy too, but then sets the state, so it does not count.
    """
    code = frame.f_code
    is_maker = _MAKERS & set(code.co_names) and "site-packages" not in code.co_filename
    return code.co_qualname if is_maker and code.co_name != "<module>" else None
