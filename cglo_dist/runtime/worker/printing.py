"""Keeping what a simulator prints, within a limit."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any

KEPT_BYTES = 2**15  # of the start of what one task prints, and as many of its end


class Excerpt:
    """The start and the end of a stream of any length."""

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
        self._left_out += count

    def take(self) -> bytes:
        gap = f"\n[{self._left_out:,} bytes left out]\n" if self._left_out else ""
        text = bytes(self._start + gap.encode() + self._end)
        self._start, self._end, self._left_out = bytearray(), bytearray(), 0
        return text


@contextmanager
def copied_to(excerpt: Excerpt) -> Iterator[None]:
    """In the caller's own process the text is shown as well, as a debugger needs."""
    streams: list[Any] = [each and _Tee(each, excerpt) for each in (sys.stdout, sys.stderr)]
    with redirect_stdout(streams[0]), redirect_stderr(streams[1]):
        yield


class _Tee:
    def __init__(self, stream: Any, excerpt: Excerpt) -> None:
        self._stream, self._excerpt = stream, excerpt

    def write(self, text: str) -> int:
        written = self._stream.write(text)
        self._excerpt.add(text.encode(errors="replace"))
        return written

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)
