import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cglo_dist.problem.space import Space
from cglo_dist.problem.variables import Choice, Integer, Real
from cglo_dist.report import numbers


@pytest.mark.parametrize(
    ("value", "uncertainty", "text"),
    [
        (-1079.25312, 0.012, "-1079.253"),
        (-1079.25312, 3e-6, "-1079.2531200"),
        (1.23456e-9, 2e-11, "1.235e-09"),
        (1234567.0, 4000.0, "1234600"),
        (-0.0004, 0.5, "0.00"),
        (3e-14, 1e-9, "0"),
        (2.0, 0.0, "2"),
        (2e7, None, "20000000"),
        (1 / 3, math.inf, "0.3333333"),
        (math.inf, 1.0, "inf"),
        (math.nan, 1.0, "n/a"),
        (None, None, "n/a"),
    ],
)
def test_a_number_is_rounded_by_its_uncertainty(value, uncertainty, text):
    assert numbers.format_number(value, uncertainty) == text


@given(st.floats(-1e100, 1e100), st.floats(1e-100, 1e100))
def test_rounding_loses_little_of_the_uncertainty(value, uncertainty):
    printed = float(numbers.format_number(value, uncertainty))
    assert abs(printed - value) <= 0.051 * uncertainty + 1e-15 * abs(value)


@pytest.mark.parametrize("centre", [-1079.0, 1e-9, 0.0, 3e15])
def test_the_ends_of_a_narrow_interval_differ(centre):
    half_width = abs(centre) * 1e-7 or 1e-12
    low, high = numbers.format_interval((centre - half_width, centre + half_width)).split(" to ")
    assert float(low) < centre < float(high)


def test_estimates_read_as_text():
    exact = (1.959354065827983, 1.959354065827985)
    assert numbers.format_mean(1.959354065827984, exact) == "1.959354"
    assert numbers.format_estimate(19.9912, (19.87, 20.11)) == "19.99 (95% interval 19.87 to 20.11)"
    assert numbers.format_estimate(2.0, None) == "2"
    assert numbers.format_plus_minus(19.9912, 0.1234) == "19.99 ± 0.12"
    assert numbers.format_plus_minus(2.0, 0.0) == "2"


def test_a_setting_is_rounded_by_its_range():
    space = Space.parse(
        {
            "narrow": (1000, 1000.001),
            "tiny": (0, 1e-6),
            "wide": (0, 2e6),
            "log": Real(1e-8, 1, log=True),
            "staff": Integer(1, 9),
            "rule": Choice(["a\x1b[2J", None]),
        }
    )
    x = [1000.000312345, 3.0123456e-7, 601234.56, 2.3456789e-7, 7, "a\x1b[2J"]
    assert numbers.format_point(x, space) == (
        "narrow=1000.0003123, tiny=3.012e-07, wide=601200, log=2.3457e-07, staff=7, rule=a\\x1b[2J"
    )
    assert numbers.format_point(np.array([0.5, 1 / 3])) == "x1=0.5, x2=0.3333333"


@pytest.mark.parametrize(
    ("seconds", "text"),
    [
        (0.00612, "6.1 ms"),
        (0.25, "250 ms"),
        (4.24, "4.2 s"),
        (59.7, "1 min 00 s"),
        (7800, "2 h 10 min"),
        (3 * 86400 + 4 * 3600, "3 d 4 h"),
        (None, "n/a"),
    ],
)
def test_durations(seconds, text):
    assert numbers.format_duration(seconds) == text


def test_a_share_is_never_rounded_to_none_or_all():
    shares = [0, 1e-5, 0.004, 0.5, 0.996, 0.99999, 1]
    texts = ["0%", "<0.1%", "0.4%", "50%", "99.6%", ">99.9%", "100%"]
    assert [numbers.format_share(share) for share in shares] == texts


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        ([-1079.002, -1079.001], ["-1079.002", "-1079.001"]),
        ([0.0, 0.25, 0.5], ["0.00", "0.25", "0.50"]),
        ([-2e-25, 5e-10, 1.0000000000000002e-9], ["0", "5e-10", "1e-09"]),
        ([0.0, 5e5], ["0", "500,000"]),
    ],
)
def test_tick_labels_carry_the_whole_value(values, labels):
    assert numbers.format_ticks(values) == labels


def test_close_settings_are_told_apart():
    texts = numbers.format_settings([2.999427, 2.999431, 2.999427], Real(0, 10))
    assert texts == ["2.999427", "2.999431", "2.999427"]
    assert numbers.format_settings([2.999427, 5.0], Real(0, 10)) == ["2.999", "5"]
