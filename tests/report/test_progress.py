import io
import re
import sys
from dataclasses import replace
from types import SimpleNamespace

import pytest

from cglo_dist.report.progress import LogDisplay, Progress, open_progress
from cglo_dist.result import Status

RUNNING = Status(
    name="queue",
    replications=500,
    failures=3,
    budget=2000,
    seconds=20,
    seconds_left=65,
    x={"rate": 0.25, "rule": "[bold]<b>\x1b[2J"},
    value=-1079.25312,
    deviation=0.012,
    busy=3,
    workers=4,
)
FACTS = ("25% 500/2,000", "3 failed", "1 min 05 s left", "3/4 workers busy", "-1079.253 at")


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def terminal(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "100")
    monkeypatch.setenv("LINES", "24")

    def show(statuses):
        screen = Terminal()
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stderr", screen)
            with open_progress(True) as progress:
                progress.update(statuses)
                shown = screen.getvalue()
        assert "\x1b[2J" not in screen.getvalue()
        return re.sub(r"\x1b\[[0-9;?]*[a-zA-Z]", "", shown)

    return show


def test_a_log_gets_plain_lines_on_standard_error(capsys):
    with open_progress(True) as progress:
        progress.update([RUNNING])
        progress.update([replace(RUNNING, replications=2000, stop_reason="budget")])
    printed, log = capsys.readouterr()
    running, ended = log.splitlines()
    assert printed == ""
    assert all(fact in running for fact in FACTS)
    assert "\x1b" not in log
    assert ended.endswith("queue: finished after 2,000 replications in 20 s, 3 failed")


def test_a_log_grows_by_about_a_line_a_minute():
    log, now = io.StringIO(), SimpleNamespace(seconds=0)
    progress = Progress(LogDisplay(log), lambda: now.seconds)
    for now.seconds in range(3600):
        progress.update([RUNNING])
    assert 60 <= len(log.getvalue().splitlines()) <= 75


def test_the_time_left_follows_the_pace_since_a_resume():
    log, now = io.StringIO(), SimpleNamespace(seconds=-3)
    progress = Progress(LogDisplay(log), lambda: now.seconds)
    for now.seconds in range(-3, 4):  # workers take three seconds to start, then make ten a second
        status = Status(
            budget=1000, seconds=9000 + now.seconds, replications=500 + 10 * max(now.seconds, 0)
        )
        progress.update([status])
    assert log.getvalue().endswith("530/1,000 replications, 47 s left\n")


def test_a_terminal_shows_every_fact_and_no_markup_takes_effect(terminal):
    shown = terminal([RUNNING])
    assert all(fact in shown for fact in FACTS)
    assert r"rule=[bold]<b>\x1b[2J" in shown


def test_thirty_studies_fit_a_terminal(terminal):
    ended = replace(RUNNING, replications=2000, stop_reason="budget")
    shown = terminal([ended] * 10 + [RUNNING] * 20)
    assert "10 of 30 studies ended" in shown
    assert "50% 30,000/60,000 replications" in shown
    assert "and 8 more running" in shown
    assert len(shown.splitlines()) < 24


def test_a_time_limit_and_a_wait_are_shown_before_any_result(terminal):
    shown = terminal([Status(time_limit=60, seconds=30, waiting="waiting for a GPU")])
    assert "50% 0 replications" in shown
    assert "waiting for a GPU" in shown
    assert "best" not in shown


def test_a_notebook_gets_one_output_of_escaped_html(monkeypatch):
    updates = []
    output = SimpleNamespace(update=lambda bundle, raw: updates.append(bundle))
    shell = SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=object()))
    monkeypatch.setitem(sys.modules, "IPython", shell)
    monkeypatch.setitem(
        sys.modules, "IPython.display", SimpleNamespace(display=lambda *_, **__: output)
    )
    with open_progress(True) as progress:
        progress.update([RUNNING])
    html = updates[0]["text/html"]
    assert all(fact in html for fact in FACTS)
    assert "&lt;b&gt;" in html
    assert updates[-1] == {"text/plain": ""}


def test_a_closed_stream_does_not_end_the_study():
    log = io.StringIO()
    log.close()
    progress = Progress(LogDisplay(log))
    progress.update([RUNNING])
    progress.say("still here")
    progress.close()
    assert progress._display is None


def test_progress_can_be_turned_off(capsys):
    with open_progress(False) as progress:
        progress.update([RUNNING])
        progress.say("hello")
    assert capsys.readouterr() == ("", "")
