import json
import os
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from cglo_workflows.cli.app import app

MODEL = """\
def simulate(x, rng):
    print("chatter")
    return (x["a"] - 0.3) ** 2 + 0.01 * rng.normal()
"""


@dataclass
class Ended:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def home(tmp_path, monkeypatch):
    """A user's folder with a model.py, as the working directory. Its modules are forgotten."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("model.py").write_text(MODEL)
    yield tmp_path
    forget_modules(tmp_path)


def forget_modules(folder):
    for name, module in list(sys.modules.items()):
        if str(vars(module).get("__file__")).startswith(f"{folder}{os.sep}"):
            del sys.modules[name]


@pytest.fixture
def cglo(home, capfd, monkeypatch):
    """Runs the command in this process, which saves starting Python each time."""

    def call(line, *more, report=False):
        forget_modules(home)
        with monkeypatch.context() as patch, pytest.raises(SystemExit) as ending:
            if not report:
                patch.setattr("cglo_dist.report.page.write_report", lambda _: Path("report.html"))
            app([*line.split(), *map(str, more)], prog_name="cglo")
        return Ended(ending.value.code, *capfd.readouterr())

    return call
