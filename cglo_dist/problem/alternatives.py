"""The space of a selection: a list of named points."""

import copy
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.problem import variables as kinds
from cglo_dist.problem.space import Space
from cglo_dist.problem.storable import from_storable, storable
from cglo_dist.problem.variables import Choice, Fixed

LABEL = "alternative"


class Alternatives(Space):
    """Its one variable, `LABEL`, is the name of an alternative. `settings` has the point of each.

    A point is a dict, an array, or a single number or text. `names` also lists the points' keys.
    """

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__({LABEL: Choice(list(settings), ordered=True)}, as_dict=False)
        self.settings = dict(settings)
        keys = (key for x in settings.values() for key in self.values_of(x))
        self.names = list(dict.fromkeys([LABEL, *keys]))

    def name_at(self, unit: Array) -> str:
        return kinds.decode(self.variables[LABEL], unit.tolist())

    def named(self, unit: Array) -> dict[str, Any]:
        name = self.name_at(np.asarray(unit))
        values = self.values_of(self.settings[name])
        return {key: values.get(key) for key in self.names} | {LABEL: name}

    def decode(self, unit: Array) -> Any:
        return copy.deepcopy(self.settings[self.name_at(unit)])

    def values_of(self, x: Any) -> dict[str, Any]:
        if isinstance(x, Mapping):
            return dict(x)
        return {f"x{number}": value for number, value in enumerate(np.atleast_1d(x).tolist(), 1)}

    def encode(self, x: Any) -> Array:
        """An alternative is given by its name, or as its point."""
        name: str | None = str(x)
        if name not in self.settings:
            given = storable(self.values_of(x))
            same = (
                n for n, each in self.settings.items() if storable(self.values_of(each)) == given
            )
            name = next(same, None)
        if name is None:
            shown = ", ".join(map(repr, list(self.settings)[:8]))
            raise ValueError(
                f"{x!r:.200} is none of the alternatives. Give a name, such as {shown}."
            )
        return kinds.encode(self.variables[LABEL], name)

    def example(self) -> Space:
        """A space that holds just the first point, to check a simulator's inputs against."""
        first = next(iter(self.settings.values()))
        variables = {name: Fixed(value) for name, value in self.values_of(first).items()}
        return Space(variables, as_dict=isinstance(first, Mapping))

    def constrained(self, constraint: Any) -> Self:
        if constraint:
            raise ValueError(
                "A constraint has no use among given alternatives. Leave out those that it forbids."
            )
        return self

    def to_json(self) -> dict[str, Any]:
        return {"alternatives": [[name, storable(x)] for name, x in self.settings.items()]}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        return cls({name: from_storable(x) for name, x in stored["alternatives"]})
