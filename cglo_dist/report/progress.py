"""Progress of running studies in a terminal, a notebook or a log file."""

import os
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from html import escape
from typing import Protocol, TextIO

from cglo_dist.report.numbers import printable_lines
from cglo_dist.report.status import Forecast, Line, describe, describe_all, describe_end, names_of
from cglo_dist.result import Status

FIRST_LOG_PAUSE, LONGEST_LOG_PAUSE = 2.0, 60.0  # seconds
NOTE_PAUSE = 0.5
NOTEBOOK_ROWS = 30


class Display(Protocol):
    """A place to show progress. `keeps` says that it cannot take back what it has shown."""

    keeps: bool

    def pause(self, seconds: float) -> float:
        """How long to wait before showing more, `seconds` into the run."""

    def show(self, head: Line, studies: Sequence[Line]) -> None:
        """Show one study, or the sum of several followed by those that are running."""

    def say(self, text: str) -> None: ...

    def close(self) -> None: ...


class Progress:
    """Passes news to a display, no more often than suits it. Without one it is silent."""

    def __init__(
        self, display: Display | None, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._display = display
        self._clock = clock
        self._start = self._due = self._note_due = clock()
        self._statuses: Sequence[Status] = ()
        self._ended: set[int] = set()
        self._forecasts: dict[int, Forecast] = defaultdict(Forecast)

    def update(self, statuses: Sequence[Status]) -> None:
        """Take the status of every study, in the same order each time. Cheap to call often."""
        if self._display is None or not statuses:
            return
        self._statuses = statuses
        now = self._clock()
        if now >= self._note_due:
            self._note_due = now + NOTE_PAUSE
            for index, status in enumerate(statuses):
                if status.stop_reason is None:
                    self._forecasts[index].note(status)
        if now < self._due:
            return
        self._due = now + self._display.pause(now - self._start)
        with self._surviving():
            self._announce_ends(self._display)
            if any(status.stop_reason is None for status in statuses):
                self._display.show(*self._lines(now - self._start))

    def say(self, text: str) -> None:
        """Print a message that stays."""
        if self._display is not None:
            with self._surviving():
                self._display.say(printable_lines(text))

    def close(self) -> None:
        if (display := self._display) is None:
            return
        with self._surviving():
            display.close()
            self._announce_ends(display)
            if len(self._statuses) > 1 and not display.keeps:
                display.say(describe_end(self._total(), f"{len(self._statuses)} studies"))
        self._display = None

    def _lines(self, seconds: float) -> tuple[Line, list[Line]]:
        statuses = [self._forecasts[n].apply(status) for n, status in enumerate(self._statuses)]
        if len(statuses) == 1:
            return describe(statuses[0]), []
        running = [
            describe(status, name)
            for status, name in zip(statuses, names_of(statuses), strict=True)
            if status.stop_reason is None and (status.busy or status.replications)
        ]
        return describe_all(self._statuses, seconds), running

    def _announce_ends(self, display: Display) -> None:
        if len(self._statuses) > 1 and not display.keeps:
            return
        for index, name in enumerate(names_of(self._statuses)):
            if self._statuses[index].stop_reason is None:
                self._ended.discard(index)  # a later run may have taken its place
            elif index not in self._ended:
                self._ended.add(index)
                display.say(describe_end(self._statuses[index], name))

    def _total(self) -> Status:
        reasons = {status.stop_reason for status in self._statuses}
        return Status(
            replications=sum(status.replications for status in self._statuses),
            failures=sum(status.failures for status in self._statuses),
            seconds=self._clock() - self._start,
            stop_reason=(
                "interrupted" if "interrupted" in reasons else None if None in reasons else "budget"
            ),
        )

    @contextmanager
    def _surviving(self) -> Iterator[None]:
        """A closed terminal or pipe must not end a study."""
        try:
            yield
        except (OSError, ValueError):
            display, self._display = self._display, None
            if display is not None:
                with suppress(OSError, ValueError):
                    display.close()


class LogDisplay:
    """Plain, dated lines that come less often as the run goes on."""

    keeps = True

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def pause(self, seconds: float) -> float:
        return min(max(seconds / 2, FIRST_LOG_PAUSE), LONGEST_LOG_PAUSE)

    def show(self, head: Line, studies: Sequence[Line]) -> None:
        self.say("\n  ".join(map(str, [head, *studies])))

    def say(self, text: str) -> None:
        self._stream.write(f"{datetime.now():%Y-%m-%d %H:%M:%S} {text}\n")
        self._stream.flush()

    def close(self) -> None:
        """The stream is the caller's, and stays open."""


class NotebookDisplay:
    """One output of the cell, replaced as the run goes on."""

    keeps = False

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._output = sys.modules["IPython.display"].display({}, raw=True, display_id=True)

    def pause(self, seconds: float) -> float:
        return 0.5

    def show(self, head: Line, studies: Sequence[Line]) -> None:
        lines = [head, *studies[:NOTEBOOK_ROWS]]
        html = "".join(
            f'<div><progress value="{line.share:.3f}"></progress> {escape(str(line))}</div>'
            for line in lines
        )
        # The classes stop MathJax from typesetting a name that holds dollar signs.
        html = f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'
        self._output.update({"text/html": html, "text/plain": "\n".join(map(str, lines))}, raw=True)

    def say(self, text: str) -> None:
        print(text, file=self._stream, flush=True)

    def close(self) -> None:
        self._output.update({"text/plain": ""}, raw=True)


@contextmanager
def open_progress(enabled: bool | None = True) -> Iterator[Progress]:
    """Progress on standard error, in the form that suits where it goes."""
    stream = sys.stderr
    progress = Progress(_display_for(stream) if enabled and stream is not None else None)
    try:
        yield progress
    finally:
        progress.close()


def _display_for(stream: TextIO) -> Display:
    ipython = sys.modules.get("IPython")
    if ipython and "IPython.display" in sys.modules and hasattr(ipython.get_ipython(), "kernel"):
        return NotebookDisplay(stream)
    with suppress(AttributeError, ValueError):
        if stream.isatty() and os.environ.get("TERM") not in ("dumb", "unknown"):
            from cglo_dist.report.terminal import TerminalDisplay  # rich takes a while to import

            return TerminalDisplay(stream)
    return LogDisplay(stream)
