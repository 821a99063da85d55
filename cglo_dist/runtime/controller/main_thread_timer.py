"""A timer that calls a function in the main thread, interrupting whatever Python code runs there.

This is how a timeout ends a replication in the caller's own process.
"""

import _thread
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

Handler = Callable[[int, FrameType | None], None]


@contextmanager
def main_thread_timer(handler: Handler) -> Iterator[Callable[[float], object]]:
    """Yield a function that sets the timer: `handler` is called that many seconds later."""
    with (_signalled if hasattr(signal, "setitimer") else _simulated)(handler) as set_timer:
        yield set_timer


@contextmanager
def _signalled(handler: Handler) -> Iterator[Callable[[float], object]]:
    """The timer by SIGALRM. The user's own handler and timer are put back afterwards."""
    previous = signal.signal(signal.SIGALRM, handler)
    other_timer = signal.getitimer(signal.ITIMER_REAL)
    try:
        yield lambda seconds: signal.setitimer(signal.ITIMER_REAL, seconds)
    finally:
        signal.setitimer(signal.ITIMER_REAL, *other_timer)
        signal.signal(signal.SIGALRM, previous or signal.SIG_DFL)


@contextmanager
def _simulated(handler: Handler) -> Iterator[Callable[[float], object]]:
    """The timer for Windows, which has no SIGALRM. It cannot interrupt a call that blocks."""
    timers: list[threading.Timer] = []
    is_set = True

    def set_timer(seconds: float) -> None:
        if is_set:
            timers.append(threading.Timer(seconds, _thread.interrupt_main, [signal.SIGABRT]))
            timers[-1].start()

    previous = signal.signal(signal.SIGABRT, handler)
    try:
        yield set_timer
    finally:
        is_set = False
        for timer in timers:
            timer.cancel()
            timer.join()
        signal.signal(signal.SIGABRT, previous or signal.SIG_DFL)
