"""How figures are kept true. The scripts themselves run at tiny sizes in `make bench-quick`."""

import shutil
import subprocess
import sys

import pytest

import bench
from sources import changed_files, snapshot, stamps_of

MODEL = '''
"""A model."""
RATE = 2

def used(x):
    """Twice."""
    return RATE * x  # a comment

def unused(x):
    return x + 1

class Queue:
    def serve(self):
        return 3
'''
SCRIPT = """
import os
from figures import headline, publish, run_all

def task(x):
    from model import used
    if x == 3 and os.path.exists("interrupt"):
        raise KeyError
    print("ran", x)
    return used(x)

def main():
    publish("toy", f"Sum {sum(run_all(task, [(1,), (2,), (3,)], processes=1))}")
    headline("Toy", "Won")

if __name__ == "__main__":
    main()
"""


def test_the_manual_shows_every_stored_table_once_and_as_stored():
    manual = bench.Manual()
    assert [p.name for p in manual.pages if manual.filled(p.read_text()) != p.read_text()] == []
    assert manual.without_slot() == []
    assert {file.stem for file in manual.docs.glob("figures/*.json")} <= set(bench.SETS)


@pytest.mark.parametrize(
    ("old", "new", "is_stale", "is_stale_if_timed"),
    [
        ("a comment", "other words", False, False),
        ("Twice.", "Doubled.", False, False),
        ("A model.", "The model.", False, False),
        ("x + 1", "x + 2", False, True),
        ("return 3", "return 4", False, True),
        ("def unused", "def renamed", False, True),
        ("RATE * x", "RATE + x", True, True),
        ("RATE = 2", "RATE = 3", True, True),
        ("def used", "def renamed", True, True),
        ("def serve", "def __len__", True, True),
    ],
)
def test_only_a_change_to_code_that_ran_counts(tmp_path, old, new, is_stale, is_stale_if_timed):
    file = tmp_path / "cglo_dist/model.py"
    file.parent.mkdir()
    file.write_text(MODEL)
    stamps = [stamps_of([f"cglo_dist/model.py:{n}"], snapshot(tmp_path)) for n in ("used", "*")]
    file.write_text(MODEL.replace(old, new))
    stale = [bool(changed_files(each, snapshot(tmp_path))) for each in stamps]
    assert stale == [is_stale, is_stale_if_timed]


def test_a_set_goes_on_where_it_was_and_runs_again_only_what_a_change_touches(tmp_path):
    here = tmp_path / "workflows/benchmarks"
    shutil.copytree(bench.HERE / "recorder", here / "recorder")
    for name in ("bench.py", "figures.py", "sources.py"):
        shutil.copy(bench.HERE / name, here)
    (here / "model.py").write_text(MODEL)
    (here / "toy.py").write_text(SCRIPT)
    (tmp_path / "docs").mkdir()
    slots = "".join(f"<!-- {name} -->\n<!-- end -->\n" for name in ("toy", "sets", "headlines"))
    (tmp_path / "README.md").write_text(slots)
    start = "import bench as b; b.SETS = {'toy': b.Set([b.Script('toy', '', '')], 1)}; b.main()"

    def runs_after(file="model.py", old="", new=""):
        (here / file).write_text((here / file).read_text().replace(old, new))
        ended = subprocess.run([sys.executable, "-c", start], cwd=here, capture_output=True)
        return ended.stdout.count(b"ran "), ended.returncode

    (here / "interrupt").touch()
    assert runs_after() == (2, 1)
    (here / "interrupt").unlink()
    assert runs_after() == (1, 0)
    assert runs_after("model.py", "x + 1", "x + 2") == (0, 0)
    assert runs_after("toy.py", "Sum", "Total") == (0, 0)
    assert "Total 12" in (tmp_path / "README.md").read_text()
    assert runs_after("model.py", "RATE * x", "RATE - x") == (3, 0)  # only a worker calls this
    readme = (tmp_path / "README.md").read_text()
    assert "Total 0" in readme and readme.count("| Toy | Won |") == 1
