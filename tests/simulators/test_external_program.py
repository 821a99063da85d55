import os
import pickle
import shutil
import signal
import tempfile
from contextlib import nullcontext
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
        ("echo ' -0.1234-101'", -0.1234e-101),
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
        ("echo 2024-101", "must be a number"),
        ("""echo '{"cost": 1, "cost": 2}'""", "invalid JSON"),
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
    Path("deck.template").write_text("{a}\n")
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


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_a_templates_other_bytes_pass_through(encoding):
    deck = "\ufeff" * (encoding == "utf-16-be") + "! in °C\r\nZone,{zone};\rHeat,{höhe:5.1f};\n\x1a"
    values = {"zone": "Entrée", "höhe": 20.5}
    Path("deck").write_bytes(deck.encode(encoding))
    Path("wanted").write_bytes(deck.format(**values).encode(encoding))
    command = shell("cmp in wanted && echo 1", templates={"in": "deck"}, files=["wanted"])
    assert once(command, values) == 1


def test_a_case_folder_is_copied_as_it_is():
    Path("case/results").mkdir(parents=True)
    Path("case/mesh").write_text("1")
    Path("case/mesh").chmod(0o754)
    os.utime("case/mesh", (10**9, 10**9))
    Path("case/latest").symlink_to(Path("case/results").absolute())
    Path("library").mkdir()
    Path("library/steel").write_text("2")
    Path("case/materials").symlink_to("../library")
    script = """cd case; echo 3 > latest/drag; echo 9 >> materials/steel
    test "$(stat -c '%a %Y' mesh)" = '754 1000000000' && cat results/drag"""
    assert once(shell(script, files=["case"])) == 3
    assert (os.listdir("case/results"), Path("library/steel").read_text()) == ([], "2")


@pytest.mark.parametrize(
    "spec", [">10", "10", "10.3G", "10.3F", " 10.3f", "#8.0f", "*^+12,.2f", "z.1%", "08.2e", "1.3f"]
)
def test_every_python_format_is_filled(spec):
    assert fill(f"[{{a:{spec}}}]", {"a": 1234.5}) == f"[{format(1234.5, spec)}]"


def test_code_that_resembles_a_format_stays():
    text = "{a: high} ${a:-3} {{a:.2f}} {{other:1}}"
    assert (
        fill(text + " {m!r}", {"a": 1, "m": "on"}) == text.replace("{{a:.2f}}", "{a:.2f}") + " 'on'"
    )


@pytest.mark.parametrize(
    ("placeholder", "variable", "message"),
    [
        ("{a:6.2f}", (1, 2000), "overflow"),
        ("{a:5.2f}", (-10, 9), "overflow"),
        ("{a:6.3g}", (0, 10), "overflow"),
        ("{a:10}", (0, 1), "overflow"),
        ("{a:3}", cglo.Choice(["on", "standby"]), "overflow"),
        ("{a} {seed:6d}", (0, 1), "overflow"),
        ("{a:.2f}", (1e-4, 1e-2), "flatten"),
        ("{a:.3f}", cglo.Real(1e-4, 1e4, log=True), "flatten"),
        ("{a:.3g}", (1000, 1010), "flatten"),
        ("{a:.1f}", cglo.Real(0, 1, step=0.25), "flatten"),
        ("{a:.2}", cglo.Choice(["north", "none"]), "flatten"),
        ("{a:%.3f}", (0, 1), "Change the format"),
        ("{ a }", (0, 1), "'a' never reaches the program"),
        ("{a:8.2f}", (-999, 2000), None),
        ("{a:.1f}", (18, 24), None),
        ("{a:10.3e}", cglo.Real(1e-4, 1e4, log=True), None),
        ("{a:2d}", cglo.Integer(0, 99), None),
    ],
)
def test_a_value_that_would_not_arrive_as_itself_is_refused(placeholder, variable, message):
    with pytest.raises(ValueError, match=message) if message else nullcontext():
        cglo.Study(cglo.Command(["echo", placeholder]), {"a": variable}, budget=50)


@pytest.mark.parametrize(
    ("text", "output"),
    [
        ("1\n2\n3", "out"),
        ("1 2\ntotal\n3", "out"),
        ('{"cost": 1}\n{"cost": 2}', "out"),
        ("starting\n1.5\n2.5", None),
    ],
)
def test_several_results_are_never_cut_down_to_one(text, output):
    with pytest.raises(CommandError, match="several numbers"):
        once(shell('echo "$1" | tee out', text, output=output))
