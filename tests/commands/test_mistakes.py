"""Ordinary mistakes get a short message with the remedy, and no traceback of ours."""

import errno
import os
import re
from pathlib import Path

import pytest

from cglo_dist import Choice, Study, run_studies
from cglo_dist.storage.journal import Journal

CODE = """\
import threading
def one_argument(x): return 0
def text(x, rng): return "cost is 3"
def forgets(x, rng): x["a"] + 1
def wrong_name(x, rng): return x["alpha"]
def named(x, rng): return {"cost": 1.0}
class Locked:
    def __init__(self): self.lock = threading.Lock()
    def __call__(self, x, rng): return 0
"""
GOOD = "--var a=0:1 --budget 40 --method random --workers 0"


def check(ended, status, message):
    assert ended.status == status, ended.err
    error = ended.err[ended.err.index("Error: ") :]
    assert re.search(message, error, re.DOTALL), error
    assert len(error.splitlines()) <= 10 and not re.search(r'File ".*cglo_\w+/', ended.err)
    assert ended.out == ""


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run model.py:simulate --var a=1:0 --budget 40", "Swap them"),
        (f"run model.py:simulte {GOOD}", "Did you mean 'simulate'"),
        (f"run modl.py:simulate {GOOD}", "Did you mean model.py"),
        (f"run model.py {GOOD}", "such as model.py:simulate"),
        (f"run code_.py:one_argument {GOOD}", r"one_argument\(x, rng\)"),
        (f"run typo.py:f {GOOD}", "line 1.*SyntaxError"),
        (f"run needs.py:f {GOOD}", "Install absent_package"),
        (f"run script.py:f {GOOD}", "__main__"),
        ("run model.py:simulate --budget 40", "--var rate=0:10"),
        ("run model.py:simulate --var a=0:1", "--budget 2000"),
        ("run model.py:simulate --var a=0:1 --budget 5", "at least 30"),
        ("run sun --budget 99000000", "above the limit"),
        ("run sun --budget 40 --method cglo-papr", "Did you mean 'cglo-paper'"),
        ("run sun --time-limit soon", "5m"),
        ("run sun --budget 40 --workers -1", "workers"),
        ("run sun --budget 40 --initial absent.csv", "absent.csv"),
        ("run code_.py:Locked --var a=0:1 --budget 40 --workers 2", "setup"),
        (f"run model.py:simulate {GOOD} b=0:1", "--var before each"),
        (f"run model.py:simulate {GOOD} --constraint model.py:simulate", "one argument"),
        (f"run model.py:simulate {GOOD} --constraint a<1", "model.py:allowed"),
        ("run model.py:simulate --var a=0:1,b=0:1 --budget 40", "a --var of its own"),
        ("run sun --var x1=a,b --budget 40", "takes numbers"),
        ("run absent.toml", "absent.toml"),
        ("status absent", "no study in"),
        ("resume absent", "no study in"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(cglo, line, message):
    Path("code_.py").write_text(CODE)
    Path("typo.py").write_text("def f(x, rng)\n    return 0")
    Path("needs.py").write_text("import absent_package")
    Path("script.py").write_text("import sys; sys.exit(0)")
    check(cglo(line), 2, message)
    assert not list(Path().glob("cglo-*"))


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ("code_.py:text", "'cost is 3'.*number"),
        ("code_.py:forgets", "None.*return"),
        ("code_.py:wrong_name", r"x\[\"alpha\"\].*KeyError"),
        ("program.toml", "status 3.*no licence"),
        ("code_.py:named --objective cots", "'cots'.*cost"),
    ],
)
def test_a_simulator_without_a_usable_result_exits_with_1(cglo, target, message):
    Path("code_.py").write_text(CODE)
    Path("program.toml").write_text('command = ["sh", "-c", "echo no licence >&2; exit 3", "{a}"]')
    check(cglo(f"run {target} {GOOD}"), 1, message)


def test_a_study_is_never_overwritten(cglo):
    line = f"run model.py:simulate {GOOD} --out study"
    cglo(line)
    before = Path("study/result.json").read_bytes()
    check(cglo(line), 2, "resume")
    check(cglo("run study --budget 80"), 2, "cglo resume study")
    assert Path("study/result.json").read_bytes() == before


@pytest.mark.parametrize("line", ["from .rates import RATE", "from plant.rates import RATE"])
def test_a_file_of_a_package_is_to_be_named_as_a_module(cglo, line):
    Path("plant").mkdir()
    Path("plant/__init__.py").touch()
    Path("plant/rates.py").write_text("RATE = 2")
    Path("plant/line.py").write_text(f"{line}\ndef f(x, rng): return RATE")
    check(cglo(f"run plant/line.py:f {GOOD}"), 2, "with plant.line before the colon")
    assert cglo(f"run plant.line:f {GOOD} --json").json["fun"] == 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Study(max, [(0, 1)], budget=40, constraint=lambda x, rng: True), "one argument"),
        (lambda: run_studies(Study(max, [(0, 1)], budget=40), workers=0), r"\[study\]"),
        (lambda: Choice(3), "a list of options"),
    ],
)
def test_a_wrong_argument_in_python(call, message):
    with pytest.raises(TypeError, match=message):
        call()


def test_a_read_only_folder(cglo, monkeypatch):
    def refuse(path, *_, **__):  # permissions would not stop the root user of a container
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))

    monkeypatch.setattr(os, "mkdir", refuse)
    check(cglo(f"run model.py:simulate {GOOD} --out study"), 2, "study.*Permission denied")


def test_a_full_disk_is_a_failed_run_that_can_be_resumed(cglo, monkeypatch):
    flush = Journal.flush

    def flush_until_full(journal, sync=False):
        if journal.size > 1000:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        flush(journal, sync)

    with monkeypatch.context() as patch:
        patch.setattr(Journal, "flush", flush_until_full)
        check(cglo(f"run model.py:simulate {GOOD} --out study"), 1, "No space.*resume")
    assert cglo("resume study --workers 0 --json").json["replications"] == 40


def test_studies_whose_helpers_share_a_name_are_not_mixed_up(cglo):
    for name in ("north", "south"):
        Path(name).mkdir()
        Path(name, "prices.py").write_text(f"REGION = {name!r}")
        Path(name, "site_model.py").write_text("import prices\ndef f(x, rng): return 0")
    line = f"run north/site_model.py:f south/site_model.py:f {GOOD}"
    check(cglo(line), 2, "both be imported as prices")
