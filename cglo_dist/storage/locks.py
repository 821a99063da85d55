"""One writer to a folder, on any file system.

The system's lock is exact, but some network file systems have none, and others keep it to one
machine. So the writer also holds a lease: a file that names it, and that it touches every second.
"""

import math
import socket
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLease, SoftFileLock, Timeout

from cglo_dist.errors import StudyError
from cglo_dist.storage.folder import LEASE, LOCK

LOCK_SECONDS = 1.0  # `cglo status` holds the lock for an instant
TURN_SECONDS = 900.0
HEARTBEAT_SECONDS = 1.0
LEASE_SECONDS = 60.0  # of silence, before another machine takes over; NFS caches dates that long
LONG_DEAD_SECONDS = 600.0  # no two machines' clocks differ by more


def hold(folder: Path, shared: bool = True, patience: float = LOCK_SECONDS) -> ExitStack:
    """Be the folder's only writer until the stack is closed. Raises StudyError if there is one.

    No other machine knows of a folder that is not `shared`.
    """
    with ExitStack() as stack:
        lock = lock_file(folder / LOCK, patience)
        stack.callback(lock.release)
        if shared:
            lease = _lease(folder)
            is_left_over = lock.is_locked and _is_this_machines(lease)
            if is_left_over or _silence(folder) > LONG_DEAD_SECONDS:
                (folder / LEASE).unlink(missing_ok=True)
            is_lively = _silence(folder) < 5 * HEARTBEAT_SECONDS
            _acquire(lease, patience + (0 if is_lively else LEASE_SECONDS + HEARTBEAT_SECONDS))
            stack.callback(lease.release)
        return stack.pop_all()


def wait_to_hold(folder: Path) -> ExitStack:
    """Like `hold`, for a folder that many processes take in short turns."""
    return hold(folder, patience=TURN_SECONDS)


def lock_file(path: Path, patience: float) -> BaseFileLock:
    """The system's lock, which is not `is_locked` if the file system has none."""
    keep = not issubclass(FileLock, SoftFileLock)  # without fcntl, the file itself is the lock
    lock = FileLock(path, thread_local=False, fallback_to_soft=False, preserve_lock_file=keep)
    with suppress(OSError):
        _acquire(lock, patience)
    return lock


def is_running(folder: Path) -> bool:
    has_locks = False
    if (folder / LOCK).exists():
        try:
            lock = lock_file(folder / LOCK, 0.05)  # another reader may be looking too
        except StudyError:
            return True
        has_locks = lock.is_locked
        lock.release()
    is_left_over = has_locks and _is_this_machines(_lease(folder))
    return _silence(folder) < LEASE_SECONDS and not is_left_over


def _acquire(lock: BaseFileLock, patience: float) -> None:
    try:
        lock.acquire(timeout=patience, poll_interval=0.02)
    except Timeout:
        owner = getattr(lock, "owner", None)
        which = f" ({owner.pid} on {owner.hostname})" if owner else ""
        raise StudyError(
            f"The study in {Path(lock.lock_file).parent} is being run by another process{which}. "
            "Watch it with `cglo status`, or stop that process first."
        ) from None


def _lease(folder: Path) -> SoftFileLease:
    times = {"lease_duration": LEASE_SECONDS, "heartbeat_interval": HEARTBEAT_SECONDS}
    return SoftFileLease(folder / LEASE, thread_local=False, **times)  # type: ignore[arg-type]


def _is_this_machines(lease: SoftFileLease) -> bool:
    """In a container, the lease has a question mark and the namespace after the host's name."""
    owner = lease.owner
    return owner is not None and owner.hostname.partition("?pidns")[0] == socket.gethostname()


def _silence(folder: Path) -> float:
    try:
        return time.time() - (folder / LEASE).stat().st_mtime
    except OSError:
        return math.nan  # there is no lease
