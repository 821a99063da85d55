"""Turns Ctrl-C and SIGTERM into a request to stop cleanly.

A process that the simulator forks meanwhile gets the original handlers back.
"""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from types import FrameType
from typing import Any

# A second Ctrl-C this soon is the first one, passed on by a launcher such as `uv run`.
ECHO_SECONDS = 0.3

_REPLACED: list[Mapping[signal.Signals, Any]] = []  # the handlers from before ours
_FORKING = threading.local()  # holds this thread's signal mask during a fork


@contextmanager
def on_interrupt(request_stop: Callable[[], None]) -> Iterator[None]:
    """Call `request_stop` at the first signal. A second Ctrl-C raises KeyboardInterrupt."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    first: float | None = None

    def handle(number: int, frame: FrameType | None) -> None:
        nonlocal first
        if first is None:
            first = time.monotonic()
            request_stop()
        elif number == signal.SIGINT and time.monotonic() - first > ECHO_SECONDS:
            raise KeyboardInterrupt

    previous = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    _REPLACED.append(previous)
    try:
        yield
    finally:
        _restore(previous)
        _REPLACED[:] = [each for each in _REPLACED if each is not previous]


def _restore(handlers: Mapping[signal.Signals, Any]) -> None:
    for number, handler in handlers.items():
        signal.signal(number, signal.SIG_DFL if handler is None else handler)


def _hold_signals() -> None:
    """Block signals during a fork. Until the child has its handlers back, it would ignore one."""
    if _REPLACED:
        _FORKING.mask = signal.pthread_sigmask(signal.SIG_BLOCK, _REPLACED[0])


def _release_signals() -> None:
    if (mask := vars(_FORKING).pop("mask", None)) is not None:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _restore_in_child() -> None:
    """Give a forked child the original handlers, so that a process pool can end it."""
    while _REPLACED:
        _restore(_REPLACED.pop())
    _release_signals()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_hold_signals, after_in_parent=_release_signals, after_in_child=_restore_in_child
    )
