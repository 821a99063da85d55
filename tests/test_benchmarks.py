import json
from importlib import import_module

import pytest

import bench

# Those on Ray would add minutes. `make bench-quick` runs them, and here they only start.
SERIAL = [name for name, each in bench.BENCHMARKS.items() if each.possible and not each.on_ray]
ON_RAY = sorted({each.script for each in bench.BENCHMARKS.values() if each.on_ray})


@pytest.mark.parametrize("name", SERIAL)
def test_a_benchmark_makes_its_table_at_a_tiny_size(name):
    if name == "simopt":
        pytest.importorskip("simopt")
    benchmark = bench.BENCHMARKS[name]
    tables = bench.tables_of(benchmark.script, benchmark.quick, is_quick=True)
    assert tables and all(tables.values())


@pytest.mark.parametrize("script", ON_RAY)
def test_a_benchmark_on_ray_can_be_imported(script):
    assert callable(import_module(script).main)


def test_the_manual_shows_every_stored_table_once_and_as_stored():
    manual = "".join(page.read_text() for page in bench.PAGES)
    assert bench.with_figures(manual) == manual
    for path in bench.FIGURES.glob("*.json"):
        assert all(
            manual.count(f"<!-- {name} -->") == 1 for name in json.loads(path.read_text())["tables"]
        )
