import numpy as np
import pyarrow as pa
import pytest

from cglo_dist.problem.space import Space
from cglo_dist.report import surface as surfaces
from cglo_dist.report.activity import failure_causes, read_timeline
from cglo_dist.report.canvas import option_labels
from cglo_dist.report.evidence import Evidence
from cglo_dist.report.model_plots import MOST_VARIABLES
from cglo_dist.report.plots import Plots
from cglo_dist.report.surface import Surface
from cglo_dist.result import Result


def sampled(function, variables, points, noise=0.05):
    """A result with four replications at each of some random points."""
    rng = np.random.default_rng(0)
    space = Space.parse([(0, 1)] * variables)
    x = rng.random((points, variables))
    values = function(x.T)[:, None] + noise * rng.normal(size=(points, 4))
    means = values.mean(axis=1)
    columns = {"point": np.arange(points), **dict(zip(space.names, x.T, strict=True))}
    columns |= {"count": [4] * points, "failures": [0] * points, "mean": means}
    columns |= {"deviation": values.std(axis=1, ddof=1), "region": [-1] * points}
    best = int(means.argmin())
    return Result(
        x=x[best],
        fun=means[best],
        point=best,
        interval=None,
        replications=values.size,
        failures=0,
        stop_reason=None,
        seed=0,
        space=space,
        points=pa.table(columns),
        history=pa.table({}),
    )


@pytest.mark.parametrize(("offset", "scale"), [(0, 1), (-1079, 1e-3), (0, 1e-9)])
def test_importance_matches_the_sobol_indices_of_a_plane(offset, scale):
    result = sampled(lambda x: offset + scale * (x[0] + 2 * x[2]), 3, 80, 0.05 * scale)
    surface = Surface(Evidence(result))
    assert list(surface.importance) == ["x3", "x1", "x2"]
    assert list(surface.importance.values()) == pytest.approx([0.8, 0.2, 0.0], abs=0.07)
    assert surface.swing("x3") == pytest.approx(2 * scale * (1 - result.x[2]), rel=0.1)


def test_cross_validation_tells_a_response_from_noise():
    response = Surface(Evidence(sampled(lambda x: np.sin(5 * x[0]) + x[1], 2, 200)))
    noise = Surface(Evidence(sampled(lambda x: 0 * x[0], 2, 200)))
    assert response.trustworthy
    assert not noise.trustworthy
    assert response.validation.explained > 0.95
    assert noise.validation.explained < 0.15
    assert 0.9 < response.validation.covered <= 1
    assert 0.9 < noise.validation.covered <= 1


def test_a_large_study_is_modelled_on_a_fair_selection(monkeypatch):
    monkeypatch.setattr(surfaces, "MOST_POINTS", 160)
    evidence = Evidence(sampled(lambda x: 0 * x[0], 2, 5000, noise=2.0))
    rows = Surface(evidence).rows
    assert len(rows) == 160
    assert evidence.answer in rows
    assert abs(evidence.mean[rows].mean()) < 0.3


def test_many_variables_are_cut_to_those_that_matter():
    figure = Plots(sampled(lambda x: x[29], 30, 100)).draw("slices")
    assert len(figure.axes) == MOST_VARIABLES
    assert figure.axes[-1].get_xlabel() == "x30"


def test_long_options_keep_the_part_that_differs():
    assert option_labels(["policy number 1", "policy number 22"], 6) == ["…1", "…22"]
    assert option_labels(["shortest first", "fifo"], 6) == ["short…", "fifo"]


def jobs(*rows):
    worker, kind, start, end = zip(*rows, strict=True)
    start, end = (np.array(np.array(t) * 1e6, "datetime64[us]") for t in (start, end))
    return pa.table({"worker": worker, "kind": kind, "start": start, "end": end})


def test_occupancy_is_the_busy_share_of_each_bin():
    table = jobs(("w10", "fit", 0.5, 2.25), ("w2", "replicate", 0, 4), ("w10", "ocba", 3.25, 3.5))
    timeline = read_timeline(table)
    shares = timeline.occupancy(4)
    assert timeline.workers == ["w2", "w10"]
    assert shares[0] == pytest.approx(np.array([[1, 1, 1, 1], [0] * 4, [0] * 4]))
    assert shares[1] == pytest.approx(np.array([[0] * 4, [0, 0, 0, 0.25], [0.5, 1, 0.25, 0]]))
    assert timeline.mean_busy == pytest.approx(6 / 4)


def test_a_night_between_two_runs_is_cut_out():
    timeline = read_timeline(jobs(("a", "fit", 0, 5), ("a", "fit", 6, 8), ("a", "fit", 9e4, 90002)))
    assert timeline.seconds == 10
    assert timeline.cuts.tolist() == [8]
    assert timeline.seconds_cut == 9e4 - 8


def test_messages_that_differ_in_numbers_share_a_cause():
    table = pa.table(
        {
            "status": ["ok", "timeout", "error", "error", "error", "error"],
            "error": [None, "slow", "x1 at -2.5e-3", "x1 at 7", "x1 at 0xff", "x2 at 7"],
            "point": [0, 1, 2, 2, 3, 4],
            "traceback": [None, None, None, "here", None, None],
        }
    )
    first, *others = failure_causes(table, 10)
    assert (first.count, first.points, first.point) == (3, 2, 2)
    assert (first.message, first.traceback) == ("x1 at -2.5e-3", "here")
    assert [cause.message for cause in others] == ["slow", "x2 at 7"]


def test_a_few_exploding_means_do_not_hide_the_rest():
    def overloaded(x):
        return (x[0] - 0.3) ** 2 + np.exp(200 * (x[0] - 0.9))

    surface = Surface(Evidence(sampled(overloaded, 1, 100, noise=0.01)))
    along = surface.slice("x1")
    calm = along.places < 0.6
    far_off, x = surface.evidence.far_off, surface.evidence.places["x1"]
    assert far_off[x > 0.92].all()
    assert not far_off[x < 0.88].any()
    assert along.prediction.mean[calm] == pytest.approx(overloaded([along.places[calm]]), abs=0.03)
    assert not Evidence(sampled(lambda x: (x[0] - 0.3) ** 2, 1, 100)).far_off.any()
