"""Users' values as JSON, from which a resumed study gets back just what the simulator first got."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np


def storable(value: Any) -> Any:
    """Lists, texts and finite numbers stay as they are. Anything else is tagged with its kind."""
    match value:
        case np.generic():
            return storable(value.item())
        case float() if not math.isfinite(value):
            return {"float": repr(value)}
        case None | str() | int() | float():
            return value
        case list():
            return [storable(item) for item in value]
        case tuple():
            return {"tuple": storable(list(value))}
        case np.ndarray():
            return {"array": storable(value.tolist()), "type": value.dtype.str}
        case Mapping():
            return {"dict": [[storable(key), storable(item)] for key, item in value.items()]}
    raise TypeError(
        f"{value!r:.200} cannot be stored with the study. Use numbers, texts, lists and dicts, or "
        "give it a name and look that up in the simulator."
    )


def from_storable(stored: Any) -> Any:
    match stored:
        case list():
            return [from_storable(item) for item in stored]
        case {"float": text}:
            return float(text)
        case {"tuple": items}:
            return tuple(from_storable(items))
        case {"array": items, "type": kind}:
            return np.array(from_storable(items), dtype=kind)
        case {"dict": pairs}:
            return dict(from_storable(pairs))
    return stored
