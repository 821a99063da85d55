import pytest

from cglo_dist.problem.variables import Choice, Fixed, Integer, Real
from cglo_workflows.inputs.notation import (
    parse_count,
    parse_duration,
    parse_limits,
    parse_variables,
)


@pytest.mark.parametrize(
    ("text", "variable"),
    [
        ("-1:2.5", Real(-1, 2.5)),
        ("1e-6 : 1 : log", Real(1e-6, 1, log=True)),
        ("1:20:int", Integer(1, 20)),
        ("fifo, lifo", Choice(["fifo", "lifo"])),
        ("1,2.5,007", Choice([1, 2.5, "007"])),
        ("true,false", Choice([True, False])),
        ("480", Fixed(480)),
        ("1e-3", Fixed(0.001)),
        ("2:2", Fixed(2)),
        ("2026-03-01", Fixed("2026-03-01")),
        ('"08:30"', Fixed("08:30")),
    ],
)
def test_every_kind_of_variable(text, variable):
    assert parse_variables([f"a={text}"]) == {"a": variable}


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["a"], "NAME=LOW:HIGH"),
        (["a=1:0"], "Swap them"),
        (["a=0-1"], "with a colon"),
        (["a=0..1"], "with a colon"),
        (["a=[0,1]"], "with a colon"),
        (["a=0,5:1,5"], "'0,5' is not a number"),
        (["a=0:inf"], "finite"),
        (["a=0:1:0.1"], ":int, :log or :step"),
        (["a=0:1:log"], "positive low bound"),
        (["a=0:1", "a=0:2"], "twice"),
    ],
)
def test_a_bad_variable_gets_a_remedy(texts, message):
    with pytest.raises(ValueError, match=message):
        parse_variables(texts)


def test_limits():
    texts = ["wait <= 5", "served>0.9", "load=0.5:0.8", "wait>=1", "late=:-2"]
    expected = {"wait": (1, 5), "served": (0.9, None), "load": (0.5, 0.8), "late": (None, -2)}
    assert parse_limits(texts) == expected
    with pytest.raises(ValueError, match="wait<=5"):
        parse_limits(["wait=5"])


def test_durations():
    texts = ["90", 2.5, "45s", "5m", "1h30m", "2 Hours", "1.5d"]
    assert list(map(parse_duration, texts)) == [90, 2.5, 45, 300, 5400, 7200, 129600]
    for text in ["soon", "5x", "-1", "1:30", "nan", ""]:
        with pytest.raises(ValueError, match="not a duration"):
            parse_duration(text)


def test_counts():
    assert {parse_count(text) for text in ("25000", "25,000", "25_000", "2.5e4")} == {25_000}
    for text in ("2.000", "2,5", "-1", "many"):
        with pytest.raises(ValueError, match="not a whole number"):
            parse_count(text)
