"""The caller's side of Ray: starting or joining it, and talking to the controller actor."""

import os
import secrets
import socket
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import ray
from ray.exceptions import RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from cglo_dist.errors import ClusterError
from cglo_dist.runtime.caller.link import ControllerLost
from cglo_dist.runtime.messages import News, Order
from cglo_dist.runtime.ray.controller_actor import EXCHANGE_SECONDS, ControllerActor
from cglo_dist.runtime.ray.embedded import (
    count_cores,
    end_marked,
    has_lost_a_process,
    private_ray,
    quiet_ray,
)
from cglo_dist.runtime.ray.packing import pack
from cglo_dist.runtime.tasks import Resources
from cglo_dist.usercode.packed import PackedObject
from cglo_dist.usercode.sources import Files

CLUSTER_WORKERS = 32  # the least default on a cluster, since an autoscaling one may start empty
SPARE_STARTS = 2  # further tries, if a private Ray that has run before fails to start again
CONNECT_SECONDS = 5.0
CLOSE_SECONDS = 2.0
CHECK_SECONDS = 10.0  # while the controller is silent, the cluster is checked this often
SILENCE_SECONDS = 180.0  # a controller that is silent for this long is taken to be lost


class RayLink:
    """The link to a controller actor. Ray is started or joined when it is first needed."""

    def __init__(self, workers: int | None, address: str | None) -> None:
        self._workers = workers
        self._address = address or os.environ.get("RAY_ADDRESS") or "local"
        # Whether we start Ray ourselves.
        self._private = self._address == "local" and not ray.is_initialized()
        self._stack = ExitStack()  # shuts Ray down, or disconnects from it
        self._controller: Any = None
        self._own_mark = secrets.token_hex(6)  # marks every process that this link leads to
        self._mark = ""  # a longer mark, for those of the present controller alone
        self._silent_waits = 0  # waits in a row in which the controller did not answer
        self._spare_starts = 0  # none until the private Ray has started once
        self._call: Any = None  # the exchange that is under way
        self._unsent: list[Order] = []
        if not ray.is_initialized():
            _check_address(self._address)
        elif ray.util.client.ray.is_connected():
            _check_address("ray://")

    def pack(self, objects: Mapping[str, Any], files: Iterable[Path]) -> dict[str, PackedObject]:
        return pack(objects, files, None if self._private else self._share)

    def _share(self, contents: Files) -> Callable[[], Files]:
        """Put files in Ray's object store, and return a function that fetches them on any node."""
        self._connect()
        stored = ray.put(contents)
        return lambda: ray.get(stored)

    def _connect(self) -> None:
        if ray.is_initialized():
            return
        self.reset()
        if self._address == "local":
            self._private, self._workers = True, self._workers or count_cores()
            self._start_private(self._workers)
        else:
            _join(self._address, self._stack)

    def _start_private(self, cpus: int) -> None:
        """Start the private Ray.

        If it has run here before, a failed start is bad luck and is retried.
        """
        for spare in range(self._spare_starts, -1, -1):
            try:
                self._stack.enter_context(private_ray(cpus, self._own_mark))
                break
            except ClusterError:
                if not spare:
                    raise
        self._spare_starts = SPARE_STARTS

    def start(self, shape: Resources) -> int:
        self._connect()
        if self._workers is None:
            self._workers = max(int(ray.cluster_resources().get("CPU", 0)), CLUSTER_WORKERS)
        if self._controller is None:
            # On the caller's node it shares the caller's disk and clock. That is the head node
            # under `ray job submit`, never a spot machine.
            here = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), False)
            actor_class: Any = ray.remote(ControllerActor)
            placed = actor_class.options(num_cpus=0, scheduling_strategy=here)
            self._mark = self._own_mark + secrets.token_hex(3)
            self._controller = placed.remote(self._workers, self._private, self._mark, shape)
        return self._workers

    def exchange(self, orders: list[Order]) -> News:
        if not ray.is_initialized():  # a call now would start another, with Ray's defaults
            raise ClusterError("Ray was shut down while the study ran. Resume the study.")
        self._check_private_ray()
        self._unsent += orders
        try:
            if self._call is None:
                self._call, self._unsent = self._controller.exchange.remote(self._unsent), []
            if not ray.wait([self._call], timeout=2 * EXCHANGE_SECONDS)[0]:
                self._note_silence()
                return News()
            call, self._call, self._silent_waits = self._call, None, 0
            news: News | ControllerLost | ClusterError = ray.get(call)
        except (RayError, OSError) as error:
            news = ControllerLost(str(error)[-1500:])
        if isinstance(news, News):
            return news
        self._check_private_ray()  # a new controller must not be started on a dead one
        raise news

    def _check_private_ray(self) -> None:
        if self._private and has_lost_a_process():
            self._controller = None
            self._stack.close()  # `start` brings up another
            raise ControllerLost("A process of the private Ray died, perhaps for lack of memory.")

    def _note_silence(self) -> None:
        """Raise if the controller has been silent too long, or a vital node is gone.

        This counts waits and does not read the clock, since this process may have been suspended
        itself.
        """
        self._silent_waits += 1
        seconds = self._silent_waits * 2 * EXCHANGE_SECONDS
        if seconds > SILENCE_SECONDS:
            raise ControllerLost(f"The controller has not answered for {seconds:.0f} s.")
        if not self._private and seconds % CHECK_SECONDS == 0 and (lost := _lost_part()):
            self._controller = None
            raise ClusterError(
                f"The cluster has lost {lost}. All that had finished is recorded. Once the "
                "cluster is sound again, resume the study."
            )

    def interrupt(self) -> None:
        """`exchange` never waits long, so there is nothing to break into."""

    def reset(self) -> None:
        controller, self._controller, self._call, self._unsent = self._controller, None, None, []
        self._silent_waits = 0
        if controller is not None and ray.is_initialized():
            with suppress(RayError, OSError):
                ray.wait([controller.close.remote()], timeout=CLOSE_SECONDS)
                ray.kill(controller)  # its workers go with it
            end_marked(self._mark)

    def close(self) -> None:
        with self._stack:
            self.reset()


def _lost_part() -> str | None:
    """Words for the vital part of the cluster that is gone, if one is."""
    context = ray.get_runtime_context()
    try:
        _knock(context.gcs_address)
    except OSError:
        return "its head"
    alive = {node["NodeID"] for node in ray.nodes() if node["Alive"]}
    return None if context.get_node_id() in alive else "the node that this command runs on"


def _knock(address: str) -> None:
    """Raise OSError unless something accepts a connection at HOST:PORT."""
    host, _, port = address.rpartition(":")
    socket.create_connection((host.strip("[]"), int(port)), CONNECT_SECONDS).close()


def _check_address(address: str) -> None:
    if "://" in address:
        raise ValueError(
            f"address must be the head node's HOST:PORT (usually port 6379) or 'auto', not "
            f"{address!r}. From outside the cluster, send the command with `ray job submit`."
        )
    host, _, port = address.rpartition(":")
    if address not in ("auto", "local") and not (host and port.isdigit() and int(port) < 2**16):
        raise ValueError(f"address must be HOST:PORT, such as 10.0.0.5:6379, not {address!r}.")


def _join(address: str, stack: ExitStack) -> None:
    """Connect until `stack` is closed, which leaves the cluster running."""
    if address != "auto":  # Ray itself would try for minutes
        try:
            _knock(address)
        except OSError as error:
            raise ClusterError(
                f"No Ray cluster answers at {address}: {error.strerror or error}. Check the "
                "address and that the cluster is up. Without `address` and RAY_ADDRESS, "
                "the study runs on this machine."
            ) from None
    try:
        stack.enter_context(quiet_ray(address))
    except Exception as error:
        if type(error).__name__ == "AuthenticationError":  # older Rays only say that it failed
            raise ClusterError(
                f"The cluster at {address} needs its token, and this machine has none or another. "
                "Copy ~/.ray/auth_token from the head node, or set RAY_AUTH_TOKEN and "
                "RAY_AUTH_MODE=token."
            ) from None
        raise ClusterError(
            f"Cannot join the Ray cluster at {address}: {error}\nRun this on one of the cluster's "
            "nodes, with its token and its versions of Ray and Python, or send it with "
            "`ray job submit`."
        ) from None
