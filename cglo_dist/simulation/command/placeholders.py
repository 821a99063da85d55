"""`{name}` and `{name:.3f}` in arguments and templates.

Other braces stay as they are, so that a JSON template or an awk program needs no escaping.
"""

import difflib
import re
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache
from typing import Any


@lru_cache
def _pattern(names: tuple[str, ...]) -> re.Pattern[str]:
    name = "|".join([*map(re.escape, names), r"[^\W\d]\w*"])
    return re.compile(
        rf"\{{(?P<escaped>\{{(?:{name})\}})\}}"
        rf"|\{{(?P<name>{name})(?::(?P<format>[<>+]?\d*(?:\.\d+)?[deEfgs]))?\}}"
    )


def fill(text: str, values: Mapping[str, Any]) -> str:
    """Fill in the values in one pass, so that braces within a value stay text."""

    def replacement(found: re.Match[str]) -> str:
        if found["escaped"]:
            return found["escaped"]
        if found["name"] not in values:
            return found[0]
        value = values[found["name"]]
        if not found["format"]:
            return _spell(value)
        try:
            return format(value, found["format"])
        except (TypeError, ValueError):
            raise ValueError(f"{found[0]} cannot show {value!r}. Change the format.") from None

    return _pattern(tuple(values)).sub(replacement, text)


def check_placeholders(texts: Iterable[str], variables: Collection[str], own: list[str]) -> None:
    """Refuse a `{word}` that looks like a misspelt name, and leave alone one that is code."""
    known = (*variables, *own)
    used = [m["name"] for text in texts for m in _pattern(known).finditer(text) if m["name"]]
    unused = [name for name in known if name not in used]
    for word in (word for word in used if word not in known):
        close = difflib.get_close_matches(word.lower(), unused, n=1, cutoff=0.75)
        if meant := close or [name for name in unused if name in variables]:
            raise ValueError(
                f"The command has {{{word}}}, which is not a variable. Did you mean "
                f"{{{meant[0]}}}? For the text {{{word}}} itself, write {{{{{word}}}}}."
            )


def _spell(value: Any) -> str:
    if isinstance(value, bool):
        return "true" if value else "false"
    return "" if value is None else str(value)
