"""Whole studies of every method, on random spaces, noises, widths, stops and extensions."""

import pytest

from faults.random_studies import check_study

ONCE_UNSOUND = [364]


@pytest.mark.parametrize("number", [*range(24), *ONCE_UNSOUND])
def test_a_random_study_is_sound(number, tmp_path):
    assert check_study(number, tmp_path, report=number == 13)
