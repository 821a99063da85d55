"""Under a time limit: how many replications the study can expect to have made by the end."""

from collections import deque

WINDOW = 0.3  # of the time limit; a search slows as its model grows, so older rates mislead
WARM_UP = 0.15  # of the time limit; until then, imports and first fits distort the rate
USUAL_MOST = 2000.0  # replications a second, beyond which the search's own work sets the pace


class Pace:
    def __init__(self, limit: float) -> None:
        self._limit = limit
        self._marks: deque[tuple[float, int]] = deque()
        self._first: float | None = None

    def expect(self, now: float, finished: int, left: float, workers: float, cost: float) -> int:
        """The expected total, with `left` seconds to go and replications of `cost` seconds."""
        marks = self._marks
        if self._first is None:
            self._first = now
        if not marks or now - marks[-1][0] > self._limit / 200:
            marks.append((now, finished))
        while len(marks) > 2 and now - marks[1][0] > WINDOW * self._limit:
            marks.popleft()
        seconds, count = now - marks[0][0], finished - marks[0][1]
        rate = min(0.8 * workers / cost, USUAL_MOST)
        if now - self._first > WARM_UP * self._limit and count >= 4 * workers:
            rate = count / seconds
        # The last replications must end, not merely start, in time.
        margin = min(0.03 * self._limit, 2.0) + 0.1 + 2 * cost
        return finished + int(rate * max(left - margin, 0.0))
