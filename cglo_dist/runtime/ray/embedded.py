"""Starts a private Ray, which listens on loopback only and contacts nothing.

By default Ray listens on every interface, and its API server asks for cloud metadata even with
usage reports and the dashboard off. Preventing that takes some of Ray's private names. This is the
only file that uses them, and the reason why only tested releases of Ray are allowed.
"""

import ipaddress
import logging
import os
import secrets
import shutil
import signal
import tempfile
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any
from unittest import mock

import psutil
import ray
from ray._private import ray_constants, services
from ray._private.node import Node
from ray._private.utils import get_num_cpus

from cglo_dist.errors import ClusterError
from cglo_dist.runtime.threads import THREAD_VARIABLES

LONGEST_FOLDER = 35  # Ray adds about 70 characters to it, and a socket's path has at most 104
OBJECT_STORE_BYTES = 512 * 2**20
# An environment variable that child processes inherit, so that all of them can be found and ended.
MARK = "CGLO_WORKER"


def count_cores() -> int:
    """The cores that this process may use, within any container's or scheduler's limit."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(min(allowed or 1, int(get_num_cpus(override_docker_cpu_warning=True))), 1)


def session_folder() -> Path:
    """Ray's own folder on this node, which it deletes in the end."""
    return Path(ray._private.worker._global_node.get_session_dir_path())  # type: ignore[attr-defined]


def has_lost_a_process() -> bool:
    """Whether one of the private Ray's own processes has died.

    It cannot run without any of them.
    """
    return bool(ray._private.worker._global_node.dead_processes())  # type: ignore[attr-defined]


def end_marked(mark: str) -> None:
    """Kill every process whose `MARK` starts with this. Ray misses those that left their group."""
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if process.environ().get(MARK, "").startswith(mark) and process.pid != os.getpid():
                process.kill()


@contextmanager
def loopback_only() -> Iterator[None]:
    """Keep Ray nodes that start within the block on loopback, with only what actors need."""
    variables = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_USAGE_STATS_ENABLED": "0"}
    with (
        _environment(variables),
        mock.patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False),  # read at import
        mock.patch.object(Node, "start_api_server", lambda *_, **__: None),
        mock.patch.object(Node, "start_monitor", lambda _: None),
        mock.patch.object(Node, "start_log_monitor", lambda _: None),
        # As without the extras of ray[default]: no metrics server, and a quicker start.
        mock.patch.object(ray._private.utils, "get_dashboard_dependency_error", ImportError),
    ):
        _require_loopback(services.get_node_ip_address())
        yield


def _require_loopback(text: str) -> None:
    address = ipaddress.ip_address(text)
    if not (getattr(address, "ipv4_mapped", None) or address).is_loopback:
        raise ClusterError(f"Ray {ray.__version__} would listen on {text}, not only on loopback.")


def _check_listeners() -> None:
    """Raise if any process of Ray listens beyond loopback, as a release that ignores us might."""
    vital = ray._private.worker._global_node.live_processes()  # type: ignore[attr-defined]
    for _, started in vital:
        with suppress(psutil.Error):
            process = psutil.Process(started.pid)
            for member in (process, *process.children(recursive=True)):
                for socket in member.net_connections():
                    if socket.status == psutil.CONN_LISTEN:
                        _require_loopback(socket.laddr.ip)


def _reread_authentication() -> None:
    """Make Ray read its token settings again. It otherwise keeps the first that it sees."""
    if loader := getattr(ray._raylet, "AuthenticationTokenLoader", None):  # from Ray 2.52 on
        ray._raylet.Config.initialize("")  # type: ignore[attr-defined]
        loader.instance().reset_cache()


@contextmanager
def private_ray(cpus: int, mark: str = "") -> Iterator[None]:
    """Run a Ray of `cpus` CPUs for this process alone, and leave nothing of it behind."""
    parent = tempfile.gettempdir()
    folder = tempfile.mkdtemp("", "cglo", parent if len(parent) + 13 <= LONGEST_FOLDER else "/tmp")
    mark = mark or secrets.token_hex(6)
    variables = dict.fromkeys(THREAD_VARIABLES, "1") | {
        MARK: mark,
        "PYTHONHASHSEED": os.environ.get("PYTHONHASHSEED") or "0",  # it orders sets of texts
        "RAY_AUTH_MODE": "token",  # other users of this machine can reach loopback too
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        "RAY_ROTATION_MAX_BYTES": str(10 * 2**20),  # Ray's own logs must not fill the disk
        "RAY_ROTATION_BACKUP_COUNT": "1",
    }
    with ExitStack() as stack:
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        stack.callback(end_marked, mark)  # a Ray that has lost a process leaves others behind
        stack.callback(_reread_authentication)
        size = {"num_cpus": cpus, "object_store_memory": OBJECT_STORE_BYTES}
        try:
            with loopback_only(), _environment(variables):
                _reread_authentication()
                stack.enter_context(
                    quiet_ray("local", include_dashboard=False, _temp_dir=folder, **size)
                )
            _check_listeners()
        except Exception as error:
            raise ClusterError(
                f"Ray could not start: {error}\nTry again, or resume the study if it had begun. "
                "With workers=0 the study runs without Ray."
            ) from error
        yield


@contextmanager
def quiet_ray(address: str, **options: Any) -> Iterator[None]:
    """Call `ray.init` without its messages, its handler of SIGTERM, or its hook for `uv run`.

    That hook would upload the working directory and build another environment for the workers. Ray
    is shut down after the block.
    """
    handler = signal.getsignal(signal.SIGTERM)
    with ExitStack() as stack:
        # Ray prints a dead worker's notice to standard output, whatever `log_to_driver` says.
        stack.enter_context(mock.patch.object(ray._private.worker, "_worker_logs_enabled", False))
        stack.callback(ray.shutdown)
        try:
            with (
                mock.patch.object(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False),
                warnings.catch_warnings(action="ignore", category=FutureWarning),
            ):
                ray.init(address, log_to_driver=False, logging_level=logging.ERROR, **options)
        finally:
            if threading.current_thread() is threading.main_thread():
                signal.signal(signal.SIGTERM, handler or signal.SIG_DFL)
        yield


@contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Set environment variables within the block. Others that Ray sets meanwhile stay set."""
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
