"""The scripts themselves run at tiny sizes in `make bench-quick`."""

import json
from importlib import import_module

import pytest

import bench


@pytest.mark.parametrize("script", sorted({each.script for each in bench.BENCHMARKS.values()}))
def test_every_script_has_a_tiny_size_and_can_be_imported(script):
    if "simopt" in script:
        pytest.importorskip("simopt")
    assert any(each.quick for each in bench.BENCHMARKS.values() if each.script == script)
    assert callable(import_module(script).main)


def test_the_manual_shows_every_stored_table_once_and_as_stored():
    manual = "".join(page.read_text() for page in bench.PAGES)
    assert bench.with_figures(manual) == manual
    for path in bench.FIGURES.glob("*.json"):
        assert all(
            manual.count(f"<!-- {name} -->") == 1 for name in json.loads(path.read_text())["tables"]
        )
