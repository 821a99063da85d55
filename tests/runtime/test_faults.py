"""An error of our own is journalled and told of, and never strands a study."""

from itertools import count

import pytest
from toys import SPACE, Logged, bowl, history_of

import cglo_dist as cglo
from cglo_dist.search.default.rules import DefaultRules
from cglo_dist.search.ending.estimate import Ending
from cglo_dist.search.ledger import Ledger
from cglo_dist.search.loop import Search
from cglo_dist.storage.journal import read_journal

pytestmark = pytest.mark.usefixtures("no_reports")

QUIET = {"workers": 0, "progress": False}
STUDY = {"budget": 40, "seed": 1, "width": 3} | QUIET


@pytest.fixture
def sabotage(monkeypatch):
    """Make a method raise at the calls whose numbers `when` accepts."""

    def apply(owner, name, when):
        sound, calls = getattr(owner, name), count(1)

        def faulty(*arguments):
            if when(next(calls)):
                raise ZeroDivisionError("planted")
            return sound(*arguments)

        monkeypatch.setattr(owner, name, faulty)

    return apply


def recovered(call, *arguments, **options):
    with pytest.warns(RuntimeWarning, match="(?s)recovered from.*planted.*Traceback"):
        result = call(*arguments, **options)
    assert any("ZeroDivisionError: planted" in note for note in result.notes)
    return result


def faults(folder):
    return [record for record, _ in read_journal(folder) if record["event"] == "fault"]


@pytest.mark.parametrize(
    ("owner", "name", "call"),
    [
        (DefaultRules, "local_step", 10),
        (DefaultRules, "simulated", 15),
        (DefaultRules, "fitted", 2),
        (DefaultRules, "finalists", 1),
        (DefaultRules, "leader", 12),
        (Ending, "advance", 2),
        (Search, "ask", 1),
        (Search, "ask", 20),
        (Search, "tell", 20),
    ],
)
def test_after_one_error_the_study_goes_on(owner, name, call, sabotage, tmp_path):
    sabotage(owner, name, lambda number: number == call)
    simulator = Logged(tmp_path / "calls")
    result = recovered(cglo.minimize, simulator, SPACE, out=tmp_path / "study", **STUDY)
    assert (result.stop_reason, result.replications, len(simulator.calls())) == ("budget", 40, 40)
    assert result.interval and abs(result.x["a"] - 0.3) < 0.3
    [fault] = faults(result.out)
    assert fault["place"] == "search" and "in faulty" in fault["traceback"]


def test_a_search_that_keeps_failing_ends_with_a_fresh_estimate(sabotage, monkeypatch, tmp_path):
    sabotage(DefaultRules, "prepare", lambda number: number > 15)
    result = recovered(cglo.minimize, bowl, SPACE, out=tmp_path, **STUDY)
    assert result.stop_reason == "error" and result.replications < 40 and result.interval
    assert any("ended early" in note for note in result.notes)
    assert cglo.resume(tmp_path, bowl, **QUIET).fun == result.fun

    monkeypatch.undo()  # as a corrected release would
    mended = cglo.resume(tmp_path, bowl, budget=40, **QUIET)
    assert (mended.stop_reason, mended.replications) == ("budget", 40)


def test_if_not_even_the_ending_works_the_best_known_point_is_given(sabotage, tmp_path):
    sabotage(Search, "ask", lambda number: number > 20)
    result = recovered(cglo.minimize, bowl, SPACE, out=tmp_path, **STUDY)
    assert result.stop_reason == "error" and result.x is not None
    assert cglo.load(tmp_path).x == result.x


class BrokenFit:
    def run(self):
        raise ZeroDivisionError("planted")


def test_errors_in_fits_are_told_of(monkeypatch, tmp_path):
    fit = Ledger.fit
    monkeypatch.setattr(Ledger, "fit", lambda *arguments: fit(*arguments[:-1], BrokenFit()))
    result = recovered(cglo.minimize, bowl, SPACE, out=tmp_path, **STUDY)
    assert result.replications == 40 and result.interval
    assert {fault["place"] for fault in faults(tmp_path)} == {"fit"}
    tracebacks = [fault["traceback"] for fault in faults(tmp_path) if fault["traceback"]]
    assert 0 < len(tracebacks) == len(set(tracebacks)) < len(faults(tmp_path))


def test_an_error_in_the_replay_does_not_block_a_resume(sabotage, tmp_path):
    cglo.minimize(bowl, SPACE, out=tmp_path, callback=lambda r: r.replications > 20, **STUDY)
    before = history_of(tmp_path)["replications"]["value"]
    (tmp_path / "checkpoint.bin").unlink()
    sabotage(Search, "ask", lambda number: number == 10)
    result = recovered(cglo.resume, tmp_path, bowl, **QUIET)
    assert result.replications == 40 and [f["place"] for f in faults(tmp_path)] == ["replay"]
    assert set(before) <= set(history_of(tmp_path)["replications"]["value"])


def test_ask_and_tell_recovers_too(sabotage):
    def run():
        optimizer = cglo.Optimizer(SPACE, budget=40, seed=1)
        while not optimizer.done:
            x = optimizer.ask()
            optimizer.tell(x, (x["a"] - 0.3) ** 2)
        return optimizer.result()

    sabotage(DefaultRules, "local_step", lambda number: number == 5)
    assert recovered(run).stop_reason == "budget"
