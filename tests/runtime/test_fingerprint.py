"""What counts as a change of the simulator, and what does not."""

import pytest

from cglo_dist.runtime.caller.fingerprint import changes, fingerprint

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
    namespace = {"__name__": "a_users_model"}
    exec(source, namespace)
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
    simulator(1.0, None)
    assert changes(before, fingerprint(simulator)) == []


def test_a_declared_file_and_an_own_fingerprint_count(tmp_path):
    simulator = load(MODEL)
    simulator.files, simulator.fingerprint = [tmp_path / "demand.csv"], lambda: "v1"
    (tmp_path / "demand.csv").write_text("1")
    before = fingerprint(simulator)
    (tmp_path / "demand.csv").write_text("2")
    simulator.fingerprint = lambda: "v2"
    assert changes(before, fingerprint(simulator)) == ["its fingerprint", "the file demand.csv"]
