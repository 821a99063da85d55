"""Progress that is redrawn in place, and cleared at the end."""

import sys
from collections.abc import Sequence
from typing import TextIO

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Column, Table
from rich.text import Text

from cglo_dist.report.status import Line

MOST_ROWS = 12
NAME_WIDTH = 28


class TerminalDisplay:
    keeps = False

    def __init__(self, stream: TextIO) -> None:
        self._console = Console(
            file=stream, force_terminal=True, markup=False, emoji=False, highlight=False
        )
        # What a simulator prints scrolls above the display, unless it is bound for a file or pipe.
        self._live = Live(
            console=self._console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=sys.stdout is not None and sys.stdout.isatty(),
        )
        self._rows = 0

    def pause(self, seconds: float) -> float:
        return 0.5 if self._rows else 0.2

    def show(self, head: Line, studies: Sequence[Line]) -> None:
        if not self._live.is_started:
            self._live.start()
            self._console.show_cursor()  # a killed process could not bring it back
        self._rows = min(len(studies), MOST_ROWS, max(self._console.height - 6, 0))
        parts = self._head(head)
        if self._rows:
            parts.append(_table(studies[: self._rows]))
        if len(studies) > self._rows:
            parts.append(_line((f"  and {len(studies) - self._rows} more running", "dim")))
        self._live.update(Group(*parts), refresh=True)

    def say(self, text: str) -> None:
        self._console.print(Text(text), soft_wrap=True)

    def close(self) -> None:
        self._live.stop()

    def _head(self, head: Line) -> list[RenderableType]:
        name = _line((head.name, "bold"))
        name.truncate(NAME_WIDTH, overflow="ellipsis")
        counts = _line((f"{head.percent:>4} {head.used}", ""))
        room = self._console.width - name.cell_len - counts.cell_len - 3
        top = Table.grid(padding=(0, 1))
        top.add_row(*([name] if head.name else []), _bar(head, min(max(room, 4), 30)), counts)
        pace = ", ".join(part for part in (head.time, head.workers) if part)
        failures = f", {head.failures}" if head.failures else ""
        parts: list[RenderableType] = [top, _line((f"  {pace}", ""), (failures, "red"))]
        if head.best:
            parts.append(
                _line(("  best so far ", ""), (head.best, "bold"), (f" at {head.point}", ""))
            )
        if head.waiting:
            parts.append(Text(f"  {head.waiting}", "yellow"))
        return parts


def _table(studies: Sequence[Line]) -> Table:
    table = Table.grid(
        Column(max_width=NAME_WIDTH),
        Column(),
        Column(justify="right"),
        Column(),
        Column(),
        padding=(0, 1),
    )
    for line in studies:
        table.add_row(
            _line((f"  {line.name}", "")),
            _bar(line, 10),
            _line((line.percent, "")),
            _line((f" best {line.best}" if line.best else "", "")),
            _line((line.failures, "red")),
        )
    return table


def _line(*parts: tuple[str, str]) -> Text:
    return Text.assemble(*parts, no_wrap=True, overflow="ellipsis")


def _bar(line: Line, width: int) -> ProgressBar:
    return ProgressBar(1.0, line.share, width, complete_style="cyan", finished_style="green")
