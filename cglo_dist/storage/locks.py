"""Lets only one process write to a folder, on any file system.

The system's file lock is exact, but some network file systems have none, and others keep it to one
machine. So the writer also holds a lease: a file that names the writer, and that it touches every
second.
"""

import math
import socket
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLease, SoftFileLock, Timeout

from cglo_dist.errors import StudyError
from cglo_dist.storage.folder import LEASE, LOCK

LOCK_SECONDS = 1.0  # the wait for a lock, which `cglo status` may hold for an instant
TURN_SECONDS = 900.0  # the same under ask and tell, where many processes take turns
HEARTBEAT_SECONDS = 1.0
# Another machine takes over a lease that is this old; NFS caches dates for that long.
LEASE_SECONDS = 60.0
LONG_DEAD_SECONDS = 600.0  # a lease this old is dead, however much two machines' clocks differ


def hold(folder: Path, shared: bool = True, patience: float = LOCK_SECONDS) -> ExitStack:
    """Be the folder's only writer until the stack is closed. Raises StudyError if there is one.

    A folder that is not `shared` is unknown to other machines, and needs no lease.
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
    """Take the system's lock on a file.

    If the file system has none, the result is not `is_locked`.
    """
    keep = not issubclass(FileLock, SoftFileLock)  # without fcntl, the file itself is the lock
    lock = FileLock(path, thread_local=False, fallback_to_soft=False, preserve_lock_file=keep)
    with suppress(OSError):
        _acquire(lock, patience)
    return lock


def is_running(folder: Path) -> bool:
    """Whether some process, on any machine, holds the folder."""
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
    """Whether a lease's holder ran on this machine. In a container, its host name has a suffix."""
    owner = lease.owner
    return owner is not None and owner.hostname.partition("?pidns")[0] == socket.gethostname()


def _silence(folder: Path) -> float:
    """The seconds since the lease was last touched."""
    try:
        return time.time() - (folder / LEASE).stat().st_mtime
    except OSError:
        return math.nan  # there is no lease
