import runpy
from pathlib import Path

import numpy as np
import pytest

from cglo_workflows.inputs.targets import load_target

ROOT = Path(__file__).parents[2]
STUDIES = ROOT / "workflows/studies"


def true_means(target, x, count):
    runs = [target.simulator(x, np.random.default_rng(stream)) for stream in range(count)]
    return {name: np.mean([run[name] for run in runs]) for name in runs[0]}


@pytest.mark.parametrize("path", sorted(STUDIES.glob("*.toml")), ids=lambda path: path.name)
def test_every_study_file_loads(home, path):
    assert load_target(str(path)).options["budget"] > 0


def test_the_call_centre_gets_the_cheapest_staffing_within_the_limit(cglo):
    result = cglo("run --workers 0 --json", STUDIES / "call_centre.toml").json
    target = load_target(str(STUDIES / "call_centre.toml"))
    assert true_means(target, result["x"], 60)["wait"] < 3
    assert result["limits"]["wait"]["confidence"] > 0.9
    for team, size in result["x"].items():
        assert true_means(target, {**result["x"], team: size - 1}, 60)["wait"] > 3


def test_the_stockroom_program_is_optimized(cglo):
    result = cglo("run --budget 60 --workers 0 --json", STUDIES / "stockroom.toml").json
    assert result["failures"] == 0 and result["outputs"]["served"] > 0.8
    run_year = runpy.run_path(ROOT / "simulators/examples/stockroom/stockroom.py")["run_year"]
    costs = [run_year(**result["x"], seed=seed)["daily_cost"] for seed in range(50)]
    assert result["fun"] == pytest.approx(np.mean(costs), rel=0.2)
    assert np.mean(costs) < 25
