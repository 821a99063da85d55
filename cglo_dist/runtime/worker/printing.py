"""Keeps the start and the end of what a simulator prints."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any

from cglo_dist.simulation.masking import mask, mask_bytes

KEPT_BYTES = 2**15  # kept from the start of one task's printing, and as many from its end
_CUT_WORD = re.compile(rb"^\S{0,4096}")


class Excerpt:
    """Collects a stream of any length, and keeps only its start and its end."""

    def __init__(self) -> None:
        self._start, self._end, self._left_out = bytearray(), bytearray(), 0

    def add(self, text: bytes) -> None:
        room = KEPT_BYTES - len(self._start)
        self._start += text[:room]
        self._end += text[room:]
        if len(self._end) > KEPT_BYTES:
            self._left_out += len(self._end) - KEPT_BYTES
            del self._end[:-KEPT_BYTES]

    def skip(self, count: int) -> None:
        """Count bytes that belong in the middle and were never read."""
        self._left_out += count

    def take(self) -> bytes:
        """Return the text with secrets masked, and start afresh.

        A word that the gap cuts in two is dropped, since half a secret could not be masked.
        """
        text = bytes(self._start + self._end)
        if self._left_out:
            start = _CUT_WORD.sub(b"", self._start[::-1], count=1)[::-1]
            end = _CUT_WORD.sub(b"", self._end, count=1)
            left_out = self._left_out + len(text) - len(start) - len(end)
            text = start + f"\n[{left_out:,} bytes left out]\n".encode() + end
        self._start, self._end, self._left_out = bytearray(), bytearray(), 0
        return mask_bytes(text)


@contextmanager
def copied_to(excerpt: Excerpt) -> Iterator[None]:
    """Copy what is printed within the block to `excerpt`.

    It is still shown, as a debugger needs.
    """
    streams: list[Any] = [each and _Tee(each, excerpt) for each in (sys.stdout, sys.stderr)]
    with redirect_stdout(streams[0]), redirect_stderr(streams[1]):
        yield


class _Tee:
    def __init__(self, stream: Any, excerpt: Excerpt) -> None:
        self._stream, self._excerpt = stream, excerpt

    def write(self, text: str) -> int:
        self._stream.write(mask(text))
        self._excerpt.add(text.encode(errors="replace"))
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)
