import os
import pickle
import shutil
import signal
import tempfile
from pathlib import Path

import numpy as np
import pytest

import cglo_dist as cglo
from cglo_dist.simulation.command import process
from cglo_dist.simulation.command.outcome import CommandError
from cglo_dist.simulation.command.placeholders import fill


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    (tmp_path / "scratch").mkdir()
    (tmp_path / "home").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    monkeypatch.chdir(tmp_path / "home")
    return tmp_path / "scratch"


def shell(script, *arguments, **options):
    return cglo.Command(["sh", "-c", script, "sh", *arguments], **options)


def once(command, x=None, stream=0):
    return command({"a": 0.25} if x is None else x, np.random.default_rng(stream))


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("echo starting; echo ' 1.5 '; echo", 1.5),
        (r"printf 'caf\351\r\n-2e-3\r\n'", -0.002),
        ("echo 0.15D+03", 150),
        (r"printf '\033[1m7\033[0m'", 7),
        ("""echo log; echo '{"cost": 2, "wait": "3"}'""", {"cost": 2, "wait": 3}),
        ("""printf 'log\\n{\\n  "cost": 2\\n}\\n'""", {"cost": 2}),
        ("yes | head -c 3000000; echo 4", 4),
        ("sleep 3 & echo 5", 5),
    ],
)
def test_the_result_is_the_last_line(script, expected):
    assert once(shell(script)) == expected


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_result_may_be_a_file(encoding):
    Path("made.json").write_text('{\n "cost": 2.5\n}\n', encoding=encoding)
    assert once(shell('cp "$1" out.json', "made.json", output="out.json")) == {"cost": 2.5}


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("echo no licence >&2; exit 3", r"(?s)status 3.*no licence"),
        ("kill -SEGV $$", "signal 11"),
        ("true", "left its output empty"),
        ("echo cost is 3", "'cost is 3'.*must be a number"),
        ("echo \"{'cost': 1}\"", "invalid JSON"),
        ("echo 1,5", "with a comma"),
        ("yes", "printed more than"),
    ],
)
def test_a_failure_names_its_cause_and_leaves_nothing(script, message, scratch, monkeypatch):
    monkeypatch.setattr(process, "MOST_OUTPUT_BYTES", 2**20)
    with pytest.raises(CommandError, match=message):
        once(shell(script))
    assert not list(scratch.iterdir())


def test_only_the_end_of_long_error_output_is_kept():
    with pytest.raises(CommandError, match=r"the end$") as caught:
        once(shell("yes | head -c 500000 >&2; echo the end >&2; exit 1"))
    assert len(str(caught.value)) < 2000


def test_an_old_result_file_is_never_taken_for_a_new_one():
    Path("out.txt").write_text("1")
    with pytest.raises(CommandError, match=r"did not write out\.txt"):
        once(shell("true", "out.txt", output="out.txt", files=["."]))


def test_values_stay_text(tmp_path):
    text = f"$(touch {tmp_path}/ran); `true` {{seed}} 'a b'"
    once(shell(f'printf %s "$1" > {tmp_path}/seen; echo 0', "{a}"), {"a": text})
    assert (tmp_path / "seen").read_text() == text
    assert not (tmp_path / "ran").exists()


def test_placeholders_leave_other_braces_alone():
    values = {"a": 0.1 + 0.2, "wet day": True, "n": 3}
    template = '{"a": {a}, "o": {"n":{n}}, {wet day} {a:.2f} {n:03d} {{a}} {print} {}}'
    expected = '{"a": 0.30000000000000004, "o": {"n":3}, true 0.30 003 {a} {print} {}}'
    assert fill(template, values) == expected


def test_the_seed_follows_the_stream_and_arrays_have_numbered_names():
    command = cglo.Command(["echo", "{seed}"])
    assert once(command, stream=1) == once(command, {"a": 9}, 1) != once(command, stream=2)
    assert once(shell("echo $(($1 + 1))", "{x2}"), np.array([0.5, 3.0])) == 4


def test_templates_and_environment_are_filled_in_a_folder_of_its_own():
    Path("deck.template").write_text("{a}\r\n", encoding="utf-16")
    command = shell(
        'test "$(ls)" = in && test "$A" = "$(cat in/deck)" && cat in/deck && touch litter',
        templates={"in/deck": "deck.template"},
        env={"A": "{a}"},
    )
    assert [once(command), once(command, {"a": 2})] == [0.25, 2]
    assert os.listdir() == ["deck.template"]


def test_a_program_runs_in_place_and_also_where_its_folder_is_not(tmp_path):
    Path("model.sh").write_text('#!/bin/sh\ncat "$1"; cat "$(dirname "$0")/extra" 2>&-; echo\n')
    Path("model.sh").chmod(0o755)
    Path("data").write_text("1")
    Path("extra").write_text("5")
    command = cglo.Command(["./model.sh", "data"])
    assert once(command) == 15
    os.chdir(tmp_path)
    shutil.rmtree(tmp_path / "home")
    assert once(pickle.loads(pickle.dumps(command))) == 1


def test_the_fingerprint_follows_contents_and_not_places(tmp_path):
    Path("model.py").write_text("print(1)")
    moved = shutil.copytree(".", tmp_path / "moved")
    first = cglo.Command(["{python}", "model.py"]).fingerprint()
    assert cglo.Command(["{python}", "model.py"], folder=moved).fingerprint() == first
    Path("model.py").write_text("print(2)")
    assert cglo.Command(["{python}", "model.py"]).fingerprint() != first


def test_an_interruption_ends_the_program_and_its_children(tmp_path):
    def interrupt(*_):
        raise KeyboardInterrupt

    previous = signal.signal(signal.SIGUSR1, interrupt)
    script = f"sleep 60 & echo $! > {tmp_path}/child; sleep 0.2; kill -USR1 {os.getpid()}; wait"
    try:
        with pytest.raises(KeyboardInterrupt):
            once(shell(script))
    finally:
        signal.signal(signal.SIGUSR1, previous)
    pid = (tmp_path / "child").read_text().strip()
    ended = f"while grep -qs '^State:.[RST]' /proc/{pid}/status; do sleep 0.05; done"
    assert os.system(f'timeout 20 sh -c "{ended}"') == 0


def test_abandoned_scratch_folders_are_swept_and_live_ones_are_not(scratch):
    abandoned = scratch / "cglo-command-old"
    abandoned.mkdir()
    with process.scratch_folder() as live:
        for folder in (abandoned, live):
            os.utime(folder, (0, 0))
        shell("true").setup()
        assert list(scratch.iterdir()) == [live]


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ("./model {a}", {}, "takes a list"),
        (["./model {a}"], {}, "entry of its own"),
        (["no-such-program"], {}, "neither on PATH"),
        (["./plain"], {}, "chmod"),
        (["true"], {"output": "../out"}, "within the scratch folder"),
        (["true"], {"files": ["absent"]}, "does not exist"),
        (["echo", "{rat}"], {}, r"Did you mean \{rate\}"),
        (["echo", "{rate}", "{sed}"], {}, r"Did you mean \{seed\}"),
        (["echo", "{rate:d}"], {}, "Change the format"),
    ],
)
def test_mistakes_are_refused_before_anything_runs(arguments, options, message):
    Path("plain").write_text("echo 1")
    with pytest.raises((TypeError, ValueError), match=message):
        cglo.minimize(cglo.Command(arguments, **options), {"rate": (0, 1)}, budget=50, workers=0)
