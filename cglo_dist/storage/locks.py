"""One writer to a folder, on any file system.

The system's lock is exact, but some network file systems have none, and others keep it to one
machine. So the writer also holds a lease: a file that names it, and that it touches every second.
"""

import socket
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import BinaryIO

from filelock import SoftFileLease, Timeout, lock_descriptor

from cglo_dist.errors import StudyError
from cglo_dist.storage.folder import LEASE, LOCK

LOCK_SECONDS = 1.0  # `cglo status` holds the lock for an instant
HEARTBEAT_SECONDS = 1.0
TURN_SECONDS = 900.0
LEASE_SECONDS = 60.0  # of silence, before another machine takes over; NFS caches dates that long
LONG_DEAD_SECONDS = 600.0  # no two machines' clocks differ by more


def hold(folder: Path, shared: bool = True) -> ExitStack:
    """Be the folder's only writer until the stack is closed. Raises StudyError if there is one.

    No other machine knows of a folder that is not `shared`.
    """
    with ExitStack() as stack:
        file = stack.enter_context((folder / LOCK).open("ab", buffering=0))
        has_locks = lock_file(file, folder, LOCK_SECONDS)
        if shared:
            stack.callback(_take_lease(folder, has_locks).release)
        return stack.pop_all()


def wait_to_hold(folder: Path) -> ExitStack:
    """Like `hold`, for a folder that many processes take in short turns."""
    give_up = time.monotonic() + TURN_SECONDS
    while time.monotonic() < give_up:
        with suppress(StudyError):
            return hold(folder)
        time.sleep(0.05)
    return hold(folder)


def lock_file(file: BinaryIO, folder: Path, patience: float) -> bool:
    """Lock it until it is closed, or its process ends. False if the file system has no locks."""
    try:
        if _locks_within(file, patience):
            return True
    except OSError:
        return False
    raise _in_use(folder, "another process")


def is_running(folder: Path) -> bool:
    has_locks = False
    with suppress(OSError), (folder / LOCK).open("rb") as file:
        if not (has_locks := _locks_within(file, 0.05)):  # another reader may be looking too
            return True
    return _silence(folder) < LEASE_SECONDS and not _is_left_over(_lease(folder), has_locks)


def _locks_within(file: BinaryIO, seconds: float) -> bool:
    give_up = time.monotonic() + seconds
    while not lock_descriptor(file.fileno(), blocking=False):
        if time.monotonic() > give_up:
            return False
        time.sleep(0.02)
    return True


def _lease(folder: Path) -> SoftFileLease:
    times = {"lease_duration": LEASE_SECONDS, "heartbeat_interval": HEARTBEAT_SECONDS}
    return SoftFileLease(folder / LEASE, thread_local=False, **times)  # type: ignore[arg-type]


def _take_lease(folder: Path, has_locks: bool) -> SoftFileLease:
    """Waits until the holder shows that it is alive, or has been silent for too long."""
    lease, touched = _lease(folder), _touched(folder)
    owner = lease.owner
    is_local = owner is not None and owner.hostname == socket.gethostname()
    if _is_left_over(lease, has_locks) or (not is_local and _silence(folder) > LONG_DEAD_SECONDS):
        (folder / LEASE).unlink(missing_ok=True)
    while True:
        with suppress(Timeout):
            lease.acquire(timeout=0.1)
            return lease
        if (owner := lease.owner) and (is_local or _touched(folder) != touched):
            raise _in_use(folder, f"another process ({owner.pid} on {owner.hostname})")


def _is_left_over(lease: SoftFileLease, has_locks: bool) -> bool:
    """The system's lock is free, and it speaks for every process of this machine."""
    return (
        has_locks and (owner := lease.owner) is not None and owner.hostname == socket.gethostname()
    )


def _touched(folder: Path) -> float:
    try:
        return (folder / LEASE).stat().st_mtime
    except OSError:
        return 0.0


def _silence(folder: Path) -> float:
    return time.time() - _touched(folder)


def _in_use(folder: Path, writer: str) -> StudyError:
    return StudyError(
        f"The study in {folder} is being run by {writer}. "
        "Watch it with `cglo status`, or stop that process first."
    )
