"""Two or three objectives."""

from itertools import combinations

import numpy as np
import pytest

import cglo_dist as cglo
from cglo_dist.search.front.volume import Extent, best_subset, undominated
from cglo_dist.storage.reader import read_study

QUIET = {"workers": 0, "progress": False}
SPACE = {"a": (0, 1), "b": (0, 1)}
AIMS = {"cost": "min", "service": "max"}


def hypervolume(values, reference):
    """Exact, by slices along the last objective."""
    values = values[(values < reference).all(axis=1)]
    if not len(values) or values.shape[1] == 1:
        return reference - values.min(initial=reference)
    values = values[np.argsort(values[:, -1])]
    depths = np.diff(np.r_[values[:, -1], reference])
    return sum(d * hypervolume(values[: i + 1, :-1], reference) for i, d in enumerate(depths))


def shop(x, rng):
    """A concave front, at b = 0.3."""
    waste, errors = 2 * (x["b"] - 0.3) ** 2, 0.03 * rng.normal(size=3)
    return {
        "load": x["a"] + errors[2],
        "cost": x["a"] + waste + errors[0],
        "service": x["a"] ** 2 - waste + errors[1],
    }


@pytest.mark.parametrize(("objectives", "ball"), [(2, np.pi / 4), (3, np.pi / 6)])
def test_the_rays_measure_the_hypervolume(objectives, ball):
    values = np.random.default_rng(0).random((30, objectives))
    extent = Extent(values, np.ones(objectives), np.zeros(objectives))
    exact = hypervolume(-extent.room(values), reference=0.0)
    assert ball * extent.cones(values).max(axis=0).mean() == pytest.approx(exact, rel=0.01)


def test_the_best_subset_is_nearly_the_best_of_all():
    turns = np.random.default_rng(0).uniform(0, np.pi / 2, 12)
    values = 1 - np.column_stack([np.cos(turns), np.sin(turns)])
    assert undominated(np.vstack([values, [1, 1]])).tolist() == [True] * 12 + [False]
    cones = Extent(values, np.ones(2), np.zeros(2)).cones(values)
    best = max(cones[list(rows)].max(axis=0).mean() for rows in combinations(range(12), 4))
    assert cones[best_subset(cones, 4)].max(axis=0).mean() > 0.995 * best


def test_the_members_lie_along_the_true_front_within_their_intervals():
    results = [
        cglo.minimize(shop, SPACE, objectives=AIMS, budget=150, seed=s, **QUIET) for s in range(3)
    ]
    members = [member for result in results for member in result.front]
    assert np.median([abs(member.x["b"] - 0.3) for member in members]) < 0.05
    for result in results:
        along = [member.x["a"] for member in result.front]
        assert len(along) == 7 and np.diff([0, *sorted(along), 1]).max() < 0.35
        assert 0.3 < result.x["a"] < 0.9 and result.x in [member.x for member in result.front]
    truths = [m.x["a"] ** 2 - 2 * (m.x["b"] - 0.3) ** 2 for m in members]
    intervals = [member.intervals["service"] for member in members]
    assert (
        np.mean([low < t < high for t, (low, high) in zip(truths, intervals, strict=True)]) >= 0.75
    )


def test_three_objectives_keep_to_a_limit(tmp_path):
    def outputs(x, rng):
        return shop(x, rng) | {"mess": 1 - x["b"] + 0.03 * rng.normal()}

    aims, limits = AIMS | {"mess": "min"}, {"load": (None, 0.6)}
    result = cglo.minimize(
        outputs, SPACE, objectives=aims, limits=limits, budget=150, out=tmp_path, seed=1, **QUIET
    )
    assert 0.4 < max(member.x["a"] for member in result.front) < 0.63
    assert list(result.front[0].means) == [*aims, "load"] and list(result.limits) == ["load"]
    assert "The trade-off" in (tmp_path / "report.html").read_text()
    assert len(cglo.plot(result, "front").axes) == 3


@pytest.mark.parametrize("replay", [True, False])
def test_it_is_resumed_to_the_same_front_of_fresh_means(replay, tmp_path, no_reports):
    study = {"objectives": AIMS, "budget": 80, "seed": 1, "width": 4} | QUIET
    whole = cglo.minimize(shop, SPACE, **study)
    early = cglo.minimize(
        shop, SPACE, out=tmp_path, callback=lambda r: r.replications > 40, **study
    )
    assert early.front and not any(early.front[0].intervals.values())
    if replay:
        (tmp_path / "checkpoint.bin").unlink()
    result = cglo.resume(tmp_path, shop, **QUIET)
    assert result.to_json()["front"] == whole.to_json()["front"]
    assert result.front
    rows = read_study(tmp_path).replications().to_pylist()
    for member in result.front:
        fresh = [
            r for r in rows if r["point"] == member.point and r["purpose"] in ("estimate", "front")
        ]
        assert member.means["service"] == pytest.approx(np.mean([r["service"] for r in fresh]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objectives": {"cost": "min"}}, "two or three"),
        ({"objectives": {"cost": "min", "service": "up"}}, "'min' or 'max'"),
        ({"objectives": AIMS, "method": "tsso"}, "Only the method cglo"),
        ({"objectives": AIMS, "statistic": "cvar:0.9"}, "one objective"),
        ({"objectives": AIMS, "stop_at": 0}, "one objective"),
    ],
)
def test_mistakes_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        cglo.minimize(shop, SPACE, budget=500, **options, **QUIET)
