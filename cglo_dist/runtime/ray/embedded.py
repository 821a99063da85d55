"""A private Ray that listens on loopback only and contacts nothing.

Ray's defaults do neither: it listens on every interface, and its API server asks for cloud
metadata even with usage reports and the dashboard off. This is the only file that uses Ray's
private names, and the reason why its version is pinned.
"""

import logging
import os
import secrets
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest import mock

import ray
from ray._private import ray_constants
from ray._private.node import Node
from ray._private.utils import get_num_cpus
from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

from cglo_dist.errors import ClusterError
from cglo_dist.runtime.threads import THREAD_VARIABLES

LONGEST_FOLDER = 35  # Ray adds about 70 characters to it, and a socket's path has at most 104
OBJECT_STORE_BYTES = 512 * 2**20


def count_cores() -> int:
    """The cores that this process may use, within any container's or scheduler's limit."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(min(allowed or 1, int(get_num_cpus(override_docker_cpu_warning=True))), 1)


@contextmanager
def loopback_only() -> Iterator[None]:
    """Ray nodes that are started meanwhile stay on loopback, and run only what actors need."""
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
        yield


@contextmanager
def private_ray(cpus: int) -> Iterator[None]:
    """Run a Ray of `cpus` CPUs for this process alone, and leave nothing of it behind."""
    parent = tempfile.gettempdir()
    folder = tempfile.mkdtemp("", "cglo", parent if len(parent) + 13 <= LONGEST_FOLDER else "/tmp")
    variables = dict.fromkeys(THREAD_VARIABLES, "1") | {
        "RAY_AUTH_MODE": "token",  # other users of this machine can reach loopback too
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        "RAY_ROTATION_MAX_BYTES": str(10 * 2**20),  # a simulator's prints must not fill the disk
        "RAY_ROTATION_BACKUP_COUNT": "1",
    }
    with ExitStack() as stack:
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        tokens = AuthenticationTokenLoader.instance()
        tokens.reset_cache()  # Ray keeps the first token that it reads
        stack.callback(tokens.reset_cache)
        size = {"num_cpus": cpus, "object_store_memory": OBJECT_STORE_BYTES}
        try:
            with loopback_only(), _environment(variables):
                stack.enter_context(
                    quiet_ray("local", include_dashboard=False, _temp_dir=folder, **size)
                )
        except Exception as error:
            raise ClusterError(
                f"Ray could not start: {error}\nWith workers=0 the study runs without Ray."
            ) from error
        yield


@contextmanager
def quiet_ray(address: str, **options: Any) -> Iterator[None]:
    """`ray.init` without its chatter, its handler of SIGTERM, or its hook for `uv run`.

    That hook would upload the working directory and build another environment for the workers.
    """
    handler = signal.getsignal(signal.SIGTERM)
    with ExitStack() as stack:
        # Ray prints a dead worker's notice to standard output, whatever `log_to_driver` says.
        stack.enter_context(mock.patch.object(ray._private.worker, "_worker_logs_enabled", False))
        stack.callback(ray.shutdown)
        try:
            with mock.patch.object(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False):
                ray.init(address, log_to_driver=False, logging_level=logging.ERROR, **options)
        finally:
            if threading.current_thread() is threading.main_thread():
                signal.signal(signal.SIGTERM, handler or signal.SIG_DFL)
        yield


@contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Set variables for child processes. Those that Ray sets meanwhile must stay."""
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
