"""A call in the main thread after some time, whatever Python code is running there."""

import _thread
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

Handler = Callable[[int, FrameType | None], None]


@contextmanager
def main_thread_timer(handler: Handler) -> Iterator[Callable[[float], object]]:
    """Gives a function that sets the seconds until `handler` is called."""
    with (_signalled if hasattr(signal, "setitimer") else _simulated)(handler) as set_timer:
        yield set_timer


@contextmanager
def _signalled(handler: Handler) -> Iterator[Callable[[float], object]]:
    previous = signal.signal(signal.SIGALRM, handler)
    other_timer = signal.getitimer(signal.ITIMER_REAL)
    try:
        yield lambda seconds: signal.setitimer(signal.ITIMER_REAL, seconds)
    finally:
        signal.setitimer(signal.ITIMER_REAL, *other_timer)
        signal.signal(signal.SIGALRM, previous or signal.SIG_DFL)


@contextmanager
def _simulated(handler: Handler) -> Iterator[Callable[[float], object]]:
    """For Windows. No real signal is sent, so a call that blocks is not cut short."""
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
