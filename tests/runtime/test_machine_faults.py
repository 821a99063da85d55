"""The machine's faults are not the simulator's: the controller, on a pool whose faults are set."""

import shutil
import time

import pytest
from toys import SPACE, bowl, history_of

import cglo_dist as cglo
from cglo_dist.errors import ClusterError, SimulatorError
from cglo_dist.runtime.controller.pool import LocalPool, WorkerSlot
from cglo_dist.runtime.tasks import Chunk, Fitting, Load, Reply
from cglo_dist.runtime.worker.worker import Worker
from cglo_dist.storage.records import Failure, Replication

pytestmark = pytest.mark.usefixtures("no_reports")

STUDY = {"budget": 30, "seed": 1, "width": 3}
QUIET = {"workers": 0, "progress": False}
HANGS = object()


class FaultyPool(LocalPool):
    """`fault(number, task, running)` gives a worker's reply, or None to let it work."""

    def __init__(self, nodes, fault):
        super().__init__()
        self.slots, self.most = [WorkerSlot(None, node=node) for node in nodes], len(nodes)
        self._fault, self._tasks, self._recalled = fault, {}, set()
        self._workers = [Worker(f"{node}:{number}") for number, node in enumerate(nodes)]

    def submit(self, slot, task, deadline):
        self._tasks[slot] = task

    def recall(self, slot):
        self._recalled.add(slot)

    def wait(self, seconds):
        replies = []
        for slot, task in list(self._tasks.items()):
            worker = self._workers[number := self.slots.index(slot)]
            running = sum(isinstance(each, Chunk) for each in self._tasks.values())
            reply = self._fault(number, task, running)
            if reply is HANGS and slot not in self._recalled:
                continue
            if reply is not None:
                fields = {"cut": "recalled"} if reply is HANGS else reply
                reply = Reply(worker.name, time.time(), time.time(), **fields)
            replies.append((slot, reply or worker.run(task)))
            self._recalled.discard(slot)
            del self._tasks[slot]
        return replies


@pytest.fixture(scope="module")
def calm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calm")
    study = cglo.Study(bowl, SPACE, out=folder, **STUDY)
    cglo.run_studies([study], report=False, **QUIET)
    return folder


@pytest.fixture
def run(calm, monkeypatch, tmp_path):
    """Runs a study under a fault, and checks that its history is that of a calm one."""

    def disturbed(nodes, fault, **options):
        with monkeypatch.context() as patch:
            patch.setattr(
                "cglo_dist.runtime.caller.link.LocalPool", lambda: FaultyPool(nodes, fault)
            )
            result = cglo.minimize(
                bowl, SPACE, out=tmp_path / "disturbed", **STUDY | QUIET | options
            )
        assert history_of(tmp_path / "disturbed") == history_of(calm)
        return " ".join(result.notes)

    return disturbed


def test_lost_nodes_cost_a_replication_nothing(run):
    losses = iter(range(10))

    def fault(number, task, running):
        if isinstance(task, Chunk) and next(losses, None) is not None:
            return {"cut": "lost"}
        return None

    assert "failed" not in run("a", fault)


DIED = {"cut": "died", "failure": Failure("crashed", "The worker's process died.")}


def test_once_a_death_proves_to_be_chance_three_in_a_row_fail_nothing(run):
    deaths = iter([True, False, False, *[True] * 5])

    def fault(number, task, running):
        return DIED if isinstance(task, Chunk) and next(deaths, False) else None

    assert "something kills workers" in run("a", fault)


def test_a_fit_that_no_worker_lives_to_finish_is_made_by_the_controller(run):
    lost = []

    def fault(number, task, running):
        if isinstance(task, Fitting):
            lost.append(task.job)
            return DIED
        return None

    run("a", fault)
    assert lost and len(lost) == 3 * len(set(lost))


def test_a_resumed_study_remembers_that_workers_die_by_chance(run, calm, monkeypatch, tmp_path):
    def killing(*deaths):
        """Job 0 is spared, since a resume runs it again only to check the model."""
        chunks = iter(deaths)

        def fault(number, task, running):
            is_new = isinstance(task, Chunk) and task.pieces[0].job > 0
            return DIED if is_new and next(chunks, 0) else None

        return fault

    run("a", killing(1))
    monkeypatch.setattr(
        "cglo_dist.runtime.caller.link.LocalPool", lambda: FaultyPool("a", killing(1, 1, 1, 1))
    )
    more = {"budget": 40, "workers": 0, "progress": False}
    assert cglo.resume(tmp_path / "disturbed", bowl, **more).failures == 0
    assert cglo.resume(shutil.copytree(calm, tmp_path / "calm"), bowl, **more).failures == 1


def test_short_of_memory_fewer_run_at_once(run):
    crowds = []

    def fault(number, task, running):
        if isinstance(task, Chunk):
            crowds.append(running)
        return {"cut": "memory"} if isinstance(task, Chunk) and running > 1 else None

    assert "fewer replications were run at once" in run("aaa", fault)
    assert crowds[0] == 3 and set(crowds[3:]) == {1}


@pytest.mark.parametrize(("cut", "blamed"), [("memory", "out of memory"), ("lost", "were lost")])
def test_a_fault_without_end_stops_the_study_and_stores_no_failure(cut, blamed, run, tmp_path):
    with pytest.raises(ClusterError, match=f"{blamed}.*resume"):
        run("a", lambda number, task, running: {"cut": cut} if isinstance(task, Chunk) else None)
    result = cglo.resume(tmp_path / "disturbed", bowl, workers=0, progress=False)
    assert (result.replications, result.failures) == (30, 0)


def test_a_setup_that_never_returns_holds_nothing_up(run):
    assert "fail" not in run("aa", lambda number, task, running: HANGS if number else None)


def test_a_worker_that_stalls_is_overtaken(run, monkeypatch):
    monkeypatch.setattr("cglo_dist.runtime.controller.controller.STRAGGLING_SECONDS", 0.0)
    stalled = []

    def fault(number, task, running):
        if number and not stalled and isinstance(task, Chunk):
            stalled.append(task)
        return HANGS if number and stalled and task is stalled[0] else None

    run("ab", fault)
    assert stalled


NO_LICENCE = {"cut": "exited", "failure": Failure("error", "no licence is free")}


def test_a_failed_setup_is_named_and_the_others_go_on(run):
    notes = run("aa", lambda number, task, running: NO_LICENCE if number else None)
    assert "the others did its work: no licence is free" in notes


def test_if_no_worker_can_be_set_up_the_study_stops(run):
    with pytest.raises(SimulatorError, match="on any worker:\nno licence is free"):
        run("aa", lambda number, task, running: NO_LICENCE if isinstance(task, Load) else None)


def test_a_node_on_which_everything_fails_is_left_out(run):
    broken = Replication(None, 0.0, None, Failure("error", "libsolver.so is missing"))

    def fault(number, task, running):
        is_run = number and isinstance(task, Chunk)
        return {"replications": [broken] * task.size} if is_run else None

    assert "that node was left out. Its error: libsolver.so" in run("abb", fault)
