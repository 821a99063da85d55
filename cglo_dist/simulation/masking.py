"""Replaces the secrets in environment variables by *** in all text that is stored or shown."""

import os
import re
from collections.abc import Mapping
from functools import lru_cache
from urllib.parse import quote, quote_plus

MASK = "***"
SHORTEST_SECRET = 4
_SECRET_NAME = re.compile(
    r"(?i)SECRET|PASSW(OR)?D|PASSPHRASE|CREDENTIAL|CONNECTION_?STRING|WEBHOOK"
    r"|(TOKEN|(API|ACCESS|PRIVATE|LICEN[CS]E)KEY|(^|_)(KEY|PASS|PAT)|_PWD)\d*(_|$)|_AUTH$"
)
_URL_PASSWORD = re.compile(r"://[^/:@\s]*:([^/\s]+)@")

_REMEMBERED: set[str] = set()


def is_secret(variable: str) -> bool:
    return _SECRET_NAME.search(variable) is not None


def remember_secrets(environment: Mapping[str, str]) -> None:
    """Mask the secrets of another environment too, such as a child program's or the caller's."""
    _REMEMBERED.update(_secrets(environment))


def mask(text: str) -> str:
    """The text with each secret masked. Call this before shortening, which could cut one in two."""
    # The pattern is cached by the raw environment, since decoding it for each line would be slow.
    raw = tuple(os.environ._data.items())  # type: ignore[attr-defined]
    pattern = _pattern(raw, len(_REMEMBERED))
    return pattern.sub(MASK, text) if pattern else text


def mask_bytes(text: bytes) -> bytes:
    return text and mask(text.decode(errors="surrogateescape")).encode(errors="surrogateescape")


def _secrets(environment: Mapping[str, str]) -> set[str]:
    found = set()
    for name, value in environment.items():
        found.update(_URL_PASSWORD.findall(value))
        if is_secret(name):
            found.update([value.strip(), *(line.strip() for line in value.splitlines())])
    return {text for text in found if len(text) >= SHORTEST_SECRET}


@lru_cache(1)
def _pattern(*version: object) -> re.Pattern[str] | None:
    """Matches each secret as it is, and as Python, JSON or a URL would spell it."""
    spellings = set()
    for text in {*_secrets(os.environ), *_REMEMBERED}:
        raw = os.fsencode(text)
        escaped = (repr(text)[1:-1], repr(raw)[2:-1], repr(text)[1:-1].replace('"', '\\"'))
        spellings |= {text, *escaped, quote(raw), quote(raw, safe=""), quote_plus(raw)}
    longest_first = sorted(spellings, key=len, reverse=True)
    return re.compile("|".join(map(re.escape, longest_first))) if spellings else None
