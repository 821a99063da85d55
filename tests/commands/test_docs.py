"""The README's and the manual's examples run as they are written.

A page's blocks run in order, in one folder. A block whose first line is a comment that names a
file is saved as that file. Python blocks share their names, and of shell blocks the `cglo` lines
run. To keep this quick, there is no Ray and no report, and budgets are cut.
"""

import re
import shlex
import shutil
import sys
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import pytest

import cglo_dist
from cglo_dist import api
from cglo_workflows.compare import compare

ROOT = Path(__file__).parents[2]
MANUAL = [
    "cli",
    "python",
    "simulators",
    "report",
    "compare",
    "questions",
    "integrations",
    "tutorial",
]
PAGES = ["README.md", *(f"docs/{page}.md" for page in MANUAL)]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"# (\S+\.(?:py|toml|sh|csv))\b")
BUDGET = 40
SHORTENED = {
    "run": f"--budget {BUDGET}",
    "resume": f"--budget {BUDGET + 20}",
    "compare": f"--budget {BUDGET} --runs 2 --scoring 10",
}


def quick(function, *arguments, **options):
    if options.get("budget") and function is not api.resume:
        options["budget"] = min(options["budget"], BUDGET * (4 if "statistic" in options else 1))
    if function is compare:
        options["runs"] = 2
    return function(*arguments, **{**options, "workers": 0, "progress": False})


@pytest.mark.parametrize("page", PAGES)
def test_the_examples_run(page, cglo, monkeypatch):
    for function in (api.minimize, api.maximize, api.select, api.resume, api.run_studies):
        monkeypatch.setattr(cglo_dist, function.__name__, partial(quick, function), raising=False)
    monkeypatch.setattr(cglo_dist, "open_session", lambda **_: api.open_session(0), raising=False)
    monkeypatch.setattr("cglo_dist.report.page.write_report", lambda _: Path("report.html"))
    monkeypatch.setattr("cglo_workflows.compare.compare", partial(quick, compare))
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)
    for folder in ("simulators/examples", "workflows/studies"):
        shutil.copytree(ROOT / folder, folder)
    monkeypatch.delitem(sys.modules, "model", raising=False)  # another test's
    names, ran = {"__name__": "example"}, 0
    for language, code in BLOCK.findall((ROOT / page).read_text(encoding="utf-8")):
        if file := FILE_NAME.match(code):
            Path(file[1]).write_text(code, encoding="utf-8")
        elif language == "python" and "simopt" in code and not find_spec("simopt"):
            continue
        elif language == "python":
            exec(compile(code, page, "exec"), names)
            ran += 1
        elif language in ("sh", "bash", "console"):
            for line in re.findall(r"(?m)^(?:\$ )?cglo (.*)", code.replace("\\\n", " ")):
                if "simopt:" in line and not find_spec("simopt"):
                    continue
                words = shlex.split(line, comments=True)
                if words[0] in SHORTENED:
                    words += [*SHORTENED[words[0]].split(), "--workers", "0"]
                elif words[0] not in ("status", "report", "ask", "tell") or {"--address", "DIR"} & {
                    *words
                }:
                    continue  # the other commands take long, and have tests of their own
                ended = cglo("", *words)
                assert ended.status == 0, f"cglo {line}\n{ended.err}"
                ran += 1
    assert ran


def test_the_reference_names_all_that_is_public():
    manual = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    assert [name for name in cglo_dist.__all__ if not re.search(rf"`{name}\b", manual)] == []


@pytest.mark.parametrize("command", ["run", "resume", "status", "report"])
def test_the_reference_names_every_option(command, cglo, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    manual = (ROOT / "docs/cli.md").read_text(encoding="utf-8")
    options = set(re.findall(r"--[a-z-]+", cglo(f"{command} --help").out))
    assert "--json" in options and [option for option in options if option not in manual] == []
