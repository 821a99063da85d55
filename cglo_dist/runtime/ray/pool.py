"""A pool of worker actors that grows with the cluster and replaces those that die.

Each worker has one task at a time, and Ray retries nothing. Only so can we know what was running
when a worker died. It also lets us end one task, which Ray can do only by killing its actor.

After a worker's death, a salvage task on its node reads the replications that it had finished.
"""

import math
import os
import pickle
import time
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count
from typing import Any

import ray
from ray.exceptions import ActorDiedError, OutOfMemoryError, RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from cglo_dist.errors import ClusterError
from cglo_dist.runtime.controller.pool import WorkerSlot
from cglo_dist.runtime.ray.worker_actor import WorkerActor, WorkerAddress, packed, salvage
from cglo_dist.runtime.tasks import CHUNK_SECONDS, Chunk, Cut, Reply, Resources, Task
from cglo_dist.runtime.worker.outputs import timed_out
from cglo_dist.storage.records import Failure

SLACK_SECONDS = 0.25  # added to a timeout, for the call's way there and back
SALVAGE_SECONDS = 90.0  # Ray may take most of a minute to find that a silent node is dead
KEEP_SECONDS = 60.0  # an idle worker is kept if it was needed within this time
ASK_SECONDS = 5.0  # the same for a request for one, which may make the autoscaler rent a machine
QUIET_SECONDS = 3.0  # a wait for workers is explained to the user after this time


@dataclass(eq=False, kw_only=True)
class _ActorSlot(WorkerSlot):
    """A worker actor, from its start to its end.

    Attributes:
        actor: Ray's handle of it.
        mark: The text that identifies it and its child processes, in their environment.
        call: The Ray call that the pool is waiting for: its start, its task, or its salvage.
        address: Where it runs. None until it has started.
        task: What it is running, if anything.
        serial: The task's number. The salvage reports one too, which shows whether the task had
            begun.
        sent: The Unix time at which the task went out.
        due: The monotonic time at which to stop waiting for `call`.
        recalled: Whether `due` was set by a recall, and not by a timeout.
        cut, failure: What its reply will say, once the worker has been given up.
    """

    actor: Any
    mark: str
    call: Any
    address: WorkerAddress | None = None
    task: Task | None = None
    serial: int = 0
    sent: float = 0.0
    due: float = math.inf
    recalled: bool = False
    cut: Cut | None = None
    failure: Failure | None = None


class RayPool:
    """A `Pool` of at most `most` actors, whose marks all start with `mark`.

    On a cluster it holds only as many as are needed. A `private` Ray costs nothing to fill, so
    there it starts all at once.
    """

    def __init__(self, most: int, private: bool, mark: str) -> None:
        self.slots: list[WorkerSlot] = []
        self.most, self._private = most, private
        # The `slots`, and those that are starting or being salvaged.
        self._members: list[_ActorSlot] = []
        self._node = ray.get_runtime_context().get_node_id()
        self._mark = mark
        self._numbers = count(1)
        # For each shape, when each number of workers was last wanted.
        self._needed: dict[Resources, dict[int, float]] = {}
        self._unmet_since: dict[Resources, float] = {}  # since when a shape has had no worker
        self._failed_starts = 0
        self._start_error: str | None = None
        self._actor_class = ray.remote(WorkerActor)
        self._salvage = ray.remote(num_cpus=0, max_retries=0)(salvage)

    def is_starting(self, shape: Resources) -> bool:
        members = [member for member in self._members if member.shape == shape]
        return any(member.address is None or member.cut is not None for member in members)

    def provide(self, demand: Mapping[Resources, int]) -> None:
        now = time.monotonic()
        for shape, wanted in demand.items():
            self._needed.setdefault(shape, {})[min(wanted, self.most)] = now
        for shape, needed in self._needed.items():
            share = self.most // max(len(demand), 1)
            if self._private:
                share = int(share / max(dict(shape)["CPU"], 1.0))
            share = max(share, 1) if shape in demand or not demand else 0
            keep, ask = (
                min(share, max((n for n, at in needed.items() if now - at < within), default=0))
                for within in (KEEP_SECONDS, ASK_SECONDS)
            )
            if self._private:
                keep, ask = share, share
            self._resize(shape, keep, ask, grow=shape in demand)

    def _resize(self, shape: Resources, keep: int, ask: int, grow: bool) -> None:
        """Release idle workers beyond `keep`. If `grow`, start new ones until there are `ask`."""
        members = [m for m in self._members if m.shape == shape and m.cut is None]
        ready = [member for member in members if member.address is not None]
        starting = [member for member in members if member.address is None]
        idle = [member for member in ready if member.task is None]
        surplus = idle[: max(len(ready) - keep, 0)] + starting[max(ask - len(ready), 0) :]
        for member in surplus:
            self._remove(member)
        for _ in range(ask - len(members) if grow else 0):
            self._start(shape)

    def _start(self, shape: Resources) -> None:
        resources = dict(shape)
        cpus, mark = resources.pop("CPU"), f"{self._mark}-{next(self._numbers)}."
        options: dict[str, Any] = {"num_cpus": cpus, "num_gpus": resources.pop("GPU", None)}
        options |= {"memory": resources.pop("memory", None), "resources": resources}
        options["enable_task_events"] = False  # Ray's record of every call, for its dashboard
        if not self._private and (seed := os.environ.get("PYTHONHASHSEED", "0")):
            options["runtime_env"] = {"env_vars": {"PYTHONHASHSEED": seed}}
        try:
            chosen: Any = self._actor_class.options(**options)
            actor = chosen.remote(mark, max(int(cpus), 1), self._node)
        except ValueError as error:
            self._start_error = f"Ray refuses the simulator's resources {dict(shape)}: {error}"
            return
        self._members.append(_ActorSlot(shape, actor=actor, mark=mark, call=actor.address.remote()))

    def _remove(self, member: _ActorSlot) -> None:
        self._dismiss(member)
        self._members.remove(member)

    def _dismiss(self, member: _ActorSlot) -> None:
        ray.kill(member.actor)
        if member in self.slots:
            self.slots.remove(member)

    def submit(self, slot: WorkerSlot, task: Task, deadline: float | None) -> None:
        assert isinstance(slot, _ActorSlot)
        slot.task, slot.serial, slot.sent = task, next(self._numbers), time.time()
        slot.call = slot.actor.run.remote(slot.serial, packed(task))
        slot.due, slot.recalled = math.inf, False
        if isinstance(task, Chunk) and task.recipe.timeout is not None:
            last_start = task.seconds if task.size > 1 else 0.0
            slot.due = time.monotonic() + last_start + task.recipe.timeout + SLACK_SECONDS

    def recall(self, slot: WorkerSlot) -> None:
        assert isinstance(slot, _ActorSlot)
        soon = time.monotonic() + CHUNK_SECONDS + 0.1  # a chunk of short ones ends by itself
        if soon < slot.due:
            slot.due, slot.recalled = soon, True

    def wait(self, seconds: float) -> list[tuple[WorkerSlot, Reply]]:
        awaited = {member.call: member for member in self._members if member.call is not None}
        if not awaited:
            time.sleep(seconds)
            return []
        first, others = ray.wait(list(awaited), timeout=seconds)
        arrived = set(first)
        if first and others:
            arrived.update(ray.wait(others, num_returns=len(others), timeout=0)[0])
        now = time.monotonic()
        replies: list[tuple[WorkerSlot, Reply]] = []
        for call, member in awaited.items():
            reply = None
            if member.cut is not None:
                if call in arrived or now > member.due:
                    reply = self._salvaged(member, call in arrived)
            elif call in arrived and member.address is None:
                self._started(member)
            elif call in arrived:
                reply = self._replied(member)
            elif now > member.due:
                self._end_overdue(member)
            if reply is not None:
                replies.append((member, reply))
        return replies

    def _started(self, member: _ActorSlot) -> None:
        try:
            member.address, member.call = ray.get(member.call), None
        except RayError as error:
            self._remove(member)
            self._failed_starts += 1
            broken = isinstance(error, ActorDiedError) and error.actor_init_failed
            if broken or self._failed_starts > 10 + self.most:
                self._start_error = (
                    "Workers cannot start. Every node needs this version of cglo-dist installed. "
                    f"Ray says:\n{str(error)[-1500:]}"
                )
        else:
            member.node = member.address.node
            self.slots.append(member)
            self._failed_starts, self._start_error = 0, None

    def _replied(self, member: _ActorSlot) -> Reply | None:
        """Read a finished call. None if the worker has died, in which case a salvage is started."""
        try:
            reply: Reply = pickle.loads(ray.get(member.call))
        except RayError as error:
            if isinstance(error, OutOfMemoryError) or "running low on memory" in str(error):
                self._lose(member, "memory", None)
            elif getattr(error, "preempted", False):
                self._lose(member, "lost", None)
            else:
                cause = "The worker's process died: it crashed, ran out of memory, or was killed."
                self._lose(member, "died", Failure("crashed", cause))
            return None
        if reply.cut is not None and isinstance(member.task, Chunk):  # its state may be broken
            self._remove(member)
            self._send_salvage(member)
        member.task, member.call, member.due = None, None, math.inf
        return reply

    def _end_overdue(self, member: _ActorSlot) -> None:
        if member.recalled:
            self._lose(member, "recalled", None)
            return
        assert isinstance(member.task, Chunk) and member.task.recipe.timeout is not None
        self._lose(member, "overdue", timed_out(member.task.recipe.timeout))

    def _lose(self, member: _ActorSlot, cut: Cut, failure: Failure | None) -> None:
        """Kill a worker and start its salvage, from which the task's reply will come."""
        self._dismiss(member)
        member.cut, member.failure = cut, failure
        member.call = self._send_salvage(member)
        member.due = time.monotonic() + (CHUNK_SECONDS if member.recalled else SALVAGE_SECONDS)

    def _send_salvage(self, member: _ActorSlot) -> Any:
        assert member.address is not None
        if member.node == self._node:  # no need to start a process for it
            return ray.put(salvage(member.address, member.mark))
        there = NodeAffinitySchedulingStrategy(member.node, soft=False)
        return self._salvage.options(scheduling_strategy=there).remote(member.address, member.mark)

    def _salvaged(self, member: _ActorSlot, arrived: bool) -> Reply | None:
        """The reply for a dead worker's task.

        None while it is still unknown whether the worker alone has died, or its whole node.
        """
        assert member.address is not None
        serial, reply = -1, Reply(member.address.name, member.sent, time.time())
        is_lost = False
        try:
            serial, reply = ray.get(member.call) if arrived else (serial, reply)
        except RayError:
            is_lost = not any(n["Alive"] and n["NodeID"] == member.node for n in ray.nodes())
            if not is_lost and time.monotonic() < member.due:
                member.call = self._send_salvage(member)
                return None
        self._members.remove(member)
        if is_lost or not arrived:
            reply.cut = "recalled" if member.recalled else "lost"
            if is_lost:
                self._forget_node(member.node)
        elif serial not in (member.serial, -1):  # it died before it began the task
            reply.cut, reply.replications = "recalled", []
        elif not (reply.cut == "memory" and member.cut == "died"):
            reply.cut, reply.failure = member.cut, member.failure
        return reply

    def _forget_node(self, node: str) -> None:
        """Drop the idle workers of a lost node, so that none of them is given a task."""
        for member in list(self._members):
            if member.node == node and member.task is None:
                self._remove(member)

    def obstacle(self, shape: Resources) -> str | None:
        if any(slot.shape == shape for slot in self.slots):
            self._unmet_since.pop(shape, None)
            return None
        if self._start_error is not None:
            message, self._start_error = self._start_error, None
            raise ClusterError(message)
        waited = time.monotonic() - self._unmet_since.setdefault(shape, time.monotonic())
        if waited < QUIET_SECONDS and not self._private:
            return "starting workers"
        nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
        fits = any(all(node.get(name, 0) >= amount for name, amount in shape) for node in nodes)
        if self._private and not fits:
            has = [(name, nodes[0].get(name, 0)) for name, _ in shape]
            raise ClusterError(
                f"The simulator needs {_listed(shape)} per worker, and the private Ray has "
                f"{_listed(tuple(has))}. Raise `workers` for more CPUs. For other resources, "
                "start a Ray that declares them and give its address."
            )
        if waited < QUIET_SECONDS or (self._private and waited < 10 * QUIET_SECONDS):
            return "starting workers"
        why = "the nodes that have it are full or slow" if fits else "no node has that much yet"
        return f"waiting for a worker with {_listed(shape)}: {why}"

    def close(self) -> None:
        for member in list(self._members):
            self._remove(member)


def _listed(shape: Resources) -> str:
    return ", ".join(f"{name}={amount:g}" for name, amount in shape)
