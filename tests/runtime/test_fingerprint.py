"""What counts as a change of the simulator, and what does not."""

import linecache

import pytest

import cglo_dist as cglo
from cglo_dist.usercode import earlier_releases
from cglo_dist.usercode.fingerprint import changes, changes_since, fingerprint, running

MODEL = """
RATE = 3.0
PRICES = {"staff": 20}
calls, seen = 0, []

def helper(a):
    return a * RATE + PRICES["staff"]

class Shop:
    def __init__(self, size):
        self.size, self.runs = size, 0

    def __call__(self, x, rng):
        global calls
        calls += 1
        self.runs += 1
        seen.append(x)
        return helper(x) + self.size

simulator = Shop(4)
"""


def load(source):
    """As a notebook runs a cell: there is no file, but the source can be looked up."""
    namespace, name = {"__name__": "a_users_model"}, f"<cell {hash(source)}>"
    linecache.cache[name] = (len(source), None, source.splitlines(keepends=True), name)
    exec(compile(source, name, "exec"), namespace)
    return namespace["simulator"]


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("RATE = 3.0", "RATE = 3.5", ["the value of RATE"]),
        ('"staff": 20', '"staff": 25', ["the value of PRICES"]),
        ("a * RATE", "a / RATE", ["the code of helper"]),
        ("Shop(4)", "Shop(5)", ["the value of self.size"]),
        ("def helper(a):", '\n\ndef helper(a):\n    """Costs."""\n    # a comment', []),
        ("simulator = ", "def unused(): pass\nsimulator = ", []),
    ],
)
def test_an_edit_is_named_if_it_can_change_a_result(old, new, named):
    assert changes(fingerprint(load(MODEL)), fingerprint(load(MODEL.replace(old, new)))) == named


def test_what_the_simulator_changes_as_it_runs_is_no_edit():
    simulator = load(MODEL)
    before = fingerprint(simulator)
    for _ in range(2):
        with running([simulator]):
            simulator(1.0, None)
        assert changes(before, fingerprint(simulator)) == []
    assert changes(fingerprint(simulator), fingerprint(load(MODEL))) == []
    simulator.size = 5
    assert changes(before, fingerprint(simulator)) == ["the value of self.size"]


def test_a_declared_file_and_an_own_fingerprint_count(tmp_path):
    simulator = load(MODEL)
    simulator.files, simulator.fingerprint = [tmp_path / "demand.csv"], lambda: "v1"
    (tmp_path / "demand.csv").write_text("1")
    before = fingerprint(simulator)
    (tmp_path / "demand.csv").write_text("2")
    simulator.fingerprint = lambda: "v2"
    assert changes(before, fingerprint(simulator)) == ["its fingerprint", "the file demand.csv"]


LARGER = """
import argparse, dataclasses, enum, functools
from math import sin as wave
import numpy as np
from scipy import stats

@dataclasses.dataclass(frozen=True, slots=True)
class Site:
    size: float

class Shift(enum.Enum):
    DAY = 8

class Plant:
    def __init__(self):
        self._margin = RATES["margin"]
        self._secret = 0.5
    @property
    def scale(self):
        return 1.25

def gap(first, second):
    return first - second

@functools.cache
def cached():
    return 11

RATES, STATE = {"margin": 1.0}, {"calls": 0, "price": 4.0}
SITES, PLANT, SHIFT = {"north": Site(2.5)}, Plant(), Shift.DAY
RULES = {"low": lambda a: a + 21, "high": lambda a: a + 22}
OPTIONS = argparse.Namespace(days=30, verbose=False)
DEMAND, GRID, DATA = stats.poisson(7), np.zeros((2, 3)), "/data/march.csv"
MEMO, WAITS = {}, {"desk": []}

def simulator(x, rng):
    days = []
    days.append(gap(first=x, second=wave(x)))
    STATE["calls"] += 1
    MEMO[x] = 1
    WAITS["desk"].append(x)
    if x > 0.9:
        x *= 2
        x += 100
    try:
        x = 1 / x
        x = 2 / x
    except ZeroDivisionError:
        pass
    x += SITES["north"].size + PLANT._secret + PLANT.scale + SHIFT.value + RULES["high"](x)
    return x + OPTIONS.days + DEMAND.mean() + len(GRID) + len(DATA) + cached() + STATE["price"]
"""


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("        x += 100", "    x += 100", "the code of simulator"),
        ("    try:\n        x = 1 / x", "    x = 1 / x\n    try:", "the code of simulator"),
        ("first=x, second=", "second=x, first=", "the code of simulator"),
        ("gap(first, second)", "gap(second, first)", "the code of gap"),
        ("sin as wave", "cos as wave", "the value of wave"),
        ('"price": 4.0', '"price": 5.0', "the value of STATE"),
        ("Site(2.5)", "Site(3.5)", "the value of SITES"),
        ("DAY = 8", "DAY = 9", "the value of SHIFT"),
        ("Shift.DAY\n", "Shift.DAY\nPLANT._secret = 1\n", "the value of PLANT"),
        ("1.25", "1.5", "the code of Plant.scale"),
        ("a + 22", "a + 23", "the code of <lambda>"),
        ("return 11", "return 12", "the code of cached"),
        ("days=30", "days=60", "the value of arguments.days"),
        ("poisson(7)", "poisson(8)", "the value of DEMAND"),
        ("(2, 3)", "(3, 2)", "the value of GRID"),
        ("march.csv", "april.csv", "the value of DATA"),
        ("/data/", "/mnt/data/", "the value of DATA"),
        ("verbose=False", "verbose=True", None),
        ("    days = []", '    """A day."""\n\n    days = []  # so far', None),
    ],
)
def test_every_change_of_meaning_is_named(old, new, named):
    assert old in LARGER
    found = changes(fingerprint(load(LARGER)), fingerprint(load(LARGER.replace(old, new))))
    assert found[:1] == ([named] if named else [])


def test_counters_and_caches_within_containers_are_no_edit():
    simulator = load(LARGER)
    before = fingerprint(simulator)
    with running([simulator]):
        simulator(0.5, None)
    assert changes(before, fingerprint(simulator)) == []
    simulator.__globals__["STATE"]["price"] = 5.0
    assert changes(before, fingerprint(simulator)) == ["the value of STATE"]


def test_a_module_that_is_imported_later_counts(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    simulator = load("def simulator(x, rng):\n    from tariffs import RATE\n    return RATE")
    found = []
    for source in ("RATE = 1", '"""Prices."""\nRATE = 1  # a day', "RATE = 2"):
        (tmp_path / "tariffs.py").write_text(source)
        found.append(fingerprint(simulator))
    assert [changes(found[0], each) for each in found[1:]] == [
        [],
        ["the code in tariffs.py"],
    ]


@pytest.mark.parametrize("version", earlier_releases.VERSIONS)
def test_an_earlier_releases_digests_are_compared_by_its_own_rules(version):
    stored = earlier_releases.fingerprint(load(MODEL), version)
    if version == "1":
        del stored["version"]
    for source, named in ((MODEL, []), (MODEL.replace("3.0", "3.5"), ["the value of RATE"])):
        edited = load(source)
        assert changes_since(stored, edited, fingerprint(edited)) == named


def test_an_option_that_an_earlier_release_overwrote_is_a_change():
    def by_state(x, state="NY"):
        return {"NY": 7.0}.get(state, 1.0)

    stored = {"version": "2"}
    assert "'state'" in earlier_releases.changed_calling(stored, by_state)[0]
    assert earlier_releases.changed_calling(stored, lambda x, r=0.05: r * 20) == []
    assert earlier_releases.changed_calling(stored, lambda x, rng: rng.random()) == []


def test_the_end_of_a_long_chain_of_objects_counts():
    source = """
class Stop:
    def __init__(self, wait, then):
        self.wait, self.then = wait, then
ROUTE = Stop(1.5, None)
for _ in range(5000):
    ROUTE = Stop(1, ROUTE)
def simulator(x, rng):
    return ROUTE.wait
"""
    edited = load(source.replace("1.5", "2.5"))
    assert changes(fingerprint(load(source)), fingerprint(edited)) == ["the value of ROUTE"]


def test_a_memory_that_only_a_run_reveals_blocks_no_resume(tmp_path, no_reports):
    simulator = load(
        "LOG = []\ndef note(log):\n    log.append(1)\n"
        "def simulator(x, rng):\n    note(LOG)\n    return x[0] + rng.normal()"
    )
    quiet = {"workers": 0, "progress": False}
    cglo.minimize(simulator, [(0, 1)], budget=30, out=tmp_path, **quiet)
    assert cglo.resume(tmp_path, simulator, budget=60, **quiet).replications == 60
