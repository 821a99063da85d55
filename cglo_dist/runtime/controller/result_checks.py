"""Checks that compare a result with the study's earlier ones, and so cannot run on a worker."""

from collections.abc import Callable

from cglo_dist.errors import SimulatorError
from cglo_dist.runtime.tasks import Recipe
from cglo_dist.runtime.worker.outputs import MOST_OUTPUTS
from cglo_dist.storage.records import Failure, Outcome, Replication

MOST_IN_SERIES = 10**7  # numbers in all series of one run; each takes about 20 bytes of journal
MOST_COMPARED = 2000  # results that are searched for seeds from a counter
ENOUGH_REPEATS, ENOUGH_NOISE = 3, 6  # of each, to be sure of such seeds


class ResultChecks:
    """Checks each replication of one study before it is recorded.

    It keeps the objective the same, caps what is stored, and calls `note` if the study cannot
    repeat.

    Attributes:
        first: The first output of the study's first result. It is the objective unless the user
            named one.
        names: The outputs that are being stored.
    """

    def __init__(self, recipe: Recipe, note: Callable[[str], None]) -> None:
        self.first: str | None = None
        self._is_named, self._note = recipe.objective is not None, note
        self._needed = {recipe.objective, *recipe.limited}
        # The first value at each point; None once the simulator has drawn from a seeded generator.
        self._unseeded: dict[int, float] | None = {}
        self._in_series = 0
        self.names: set[str] = set()

    def apply(self, outcome: Outcome, point: int, seeded: bool) -> None:
        """Check an outcome, changing its replications in place."""
        if seeded:
            self._unseeded = None
        for index, each in enumerate(outcome.replications):
            if each.outputs:
                self._cap_series(each)
                if not self._is_named and each.value is not None:
                    each = outcome.replications[index] = self._with_same_objective(each)
                self._cap_names(each)
            if self._unseeded is None or each.value is None:
                continue
            if self._unseeded.setdefault(point, each.value) != each.value:
                self._note(
                    "The study will not repeat from its seed: the simulator's results vary, but "
                    "it draws nothing from rng. Use rng, or seed the simulator's own generator "
                    "from it ({seed} in a Command)."
                )

    def _with_same_objective(self, each: Replication) -> Replication:
        assert each.outputs
        first = next(iter(each.outputs))
        self.first = self.first or first
        if first == self.first:
            return each
        self._note(
            f"The simulator's first output is not always the same. {self.first!r} was optimized, "
            "since it came first at the start. Name the one that you mean as `objective`."
        )
        if isinstance(value := each.outputs.get(self.first), float):
            return each._replace(value=value)
        failure = Failure("invalid", f"The simulator returned no number for {self.first!r}.")
        return each._replace(value=None, failure=failure)

    def _cap_names(self, each: Replication) -> None:
        assert each.outputs
        for name in [name for name in each.outputs if name not in self.names]:
            if len(self.names) < MOST_OUTPUTS or name in self._needed or name == self.first:
                self.names.add(name)
                continue
            del each.outputs[name]
            self._note(
                f"A study stores {MOST_OUTPUTS:,} named outputs at most, and further names were "
                "left out. Use the same names in every replication, or return a series."
            )

    def _cap_series(self, each: Replication) -> None:
        assert each.outputs
        for name, item in each.outputs.items():
            if isinstance(item, list):
                self._in_series += len(item)
                if self._in_series > MOST_IN_SERIES:
                    each.outputs[name] = None
                    self._note(
                        f"The output {name!r} was no longer stored once the series came to "
                        f"{MOST_IN_SERIES:,} numbers. Return a summary, or write it to a file."
                    )


class CounterSeeds:
    """Stops a study whose simulator takes its seeds from its own count of calls.

    Every worker counts from the same start. So the n-th calls on two workers draw the same numbers,
    and would pass for independent replications. The sign of it is that two results at one point are
    equal if and only if their calls have the same number. One exception clears the simulator.
    """

    def __init__(self) -> None:
        self._results: dict[int, dict[int, float]] = {}  # by point, and by the number of the call
        self._repeats: set[float] = set()  # values that came twice from calls of the same number
        self._noisy = 0  # results that differed from all earlier ones at their point
        self._left = MOST_COMPARED

    def check(self, point: int, call: int, value: float | None) -> None:
        if value is None or not self._left:
            return
        self._left -= 1
        results = self._results.setdefault(point, {})
        if results.get(call) == value:
            self._repeats.add(value)
        elif call in results or value in results.values():
            self._left = 0
            return
        else:
            self._noisy += bool(results)
            results[call] = value
        if len(self._repeats) >= ENOUGH_REPEATS and self._noisy >= ENOUGH_NOISE:
            raise SimulatorError(
                "The workers repeat each other's random numbers, so the study was stopped. The "
                "simulator seems to take its seeds from a count of its calls, which every worker "
                "starts afresh. Take each seed from rng, as int(rng.integers(2**31)), and start a "
                "new study."
            )
