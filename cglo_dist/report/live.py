"""Keeps report.html current while studies run, for a small share of one core.

The progress at the top of a page is cheap, and is written every few seconds. The rest takes
seconds to draw, so it is drawn only when the time that has passed has paid for it.
"""

import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from cglo_dist.report.status import Forecast, describe
from cglo_dist.report.templating import whole_page
from cglo_dist.result import Status
from cglo_dist.storage.folder import REPORT, write_whole
from cglo_dist.storage.reader import read_study

PROGRESS_SHARE, BODY_SHARE = 0.004, 0.01  # of one core, for all studies together
PAUSE = 2.0  # the fewest seconds between two writes
FIRST_BODY, PER_REPLICATION = 4.0, 2e-4  # the CPU seconds that a body is expected to take
REFRESH = b'<meta http-equiv="refresh"'
AROUND_BODY = "<!-- body -->"


@dataclass
class _Page:
    """`body` is the part that was drawn last, when the study had made `drawn_at` replications.

    `size` is that of the file as it was last written here.
    """

    folder: Path
    status: Status
    body: str = ""
    drawn_at: int = 0
    size: int = 0
    forecast: Forecast = field(default_factory=Forecast)


class LivePages:
    """The pages of the running studies, by their index in the session.

    `_due` is when the progress is next written. `_paid_until` is the time up to which the bodies'
    share has been used, and `_cost` the CPU seconds of the last body.
    """

    def __init__(
        self,
        clock: Callable[[], float] = time.monotonic,
        cpu: Callable[[], float] = time.thread_time,
    ) -> None:
        self._clock, self._cpu = clock, cpu
        self._pages: dict[int, _Page] = {}
        self._due, self._paid_until, self._cost = clock() + PAUSE, clock(), 0.0

    def follow(self, index: int, folder: Path, status: Status) -> None:
        self._pages[index] = page = _Page(folder, status)
        self._write(page)

    def follows(self, index: int) -> bool:
        return index in self._pages

    def update(self, statuses: Sequence[Status]) -> None:
        """Take the status of every study. Cheap to call often."""
        if not self._pages or self._clock() < self._due:
            return
        self._draw_one(statuses)
        start = self._cpu()
        for index, page in self._pages.items():
            page.forecast.note(statuses[index])
            page.status = page.forecast.apply(statuses[index])
            self._write(page)
        self._due = self._clock() + max(PAUSE, (self._cpu() - start) / PROGRESS_SHARE)

    def _draw_one(self, statuses: Sequence[Status]) -> None:
        """The body that lags most, if the share has room for it."""
        news = {
            n: statuses[n].replications / (page.drawn_at + 1) for n, page in self._pages.items()
        }
        index = max(news, key=news.__getitem__)
        page, made, start = self._pages[index], statuses[index].replications, self._cpu()
        expected = self._cost or FIRST_BODY + PER_REPLICATION * made
        if made == page.drawn_at or self._clock() < self._paid_until + expected / BODY_SHARE:
            return
        with forgiven(page.folder):
            from cglo_dist.report.page import render_report  # Matplotlib is slow to import

            page.body = render_report(read_study(page.folder))
        page.drawn_at, self._cost = made, self._cpu() - start
        self._paid_until = max(self._paid_until + self._cost / BODY_SHARE, self._clock())

    def _write(self, page: _Page, refresh: bool = True) -> None:
        path = page.folder / REPORT
        with forgiven(page.folder):
            if path.exists() and path.stat().st_size != page.size:  # `cglo report` has drawn it
                page.body = "".join(path.read_text("utf-8").split(AROUND_BODY)[1:2])
            content = whole_page(page.status.name, page.body, describe(page.status), refresh)
            write_whole(path, content)
            page.size = len(content)

    def leave(self, index: int) -> None:
        """Stop following a study. If no final page has replaced the live one, that says so."""
        if (page := self._pages.pop(index, None)) and is_live(page.folder):
            self._write(page, refresh=False)

    def close(self) -> None:
        for index in list(self._pages):
            self.leave(index)


def is_live(folder: Path) -> bool:
    """Whether the folder's page is one that refreshes itself."""
    try:
        with (folder / REPORT).open("rb") as page:
            return REFRESH in page.read(1000)
    except OSError:
        return False


@contextmanager
def forgiven(folder: Path) -> Iterator[None]:
    """Turn an error into a warning: results that are paid for must not be lost over a page."""
    try:
        yield
    except Exception as error:
        warnings.warn(f"{folder / REPORT} was not written: {error!r}", stacklevel=1)
