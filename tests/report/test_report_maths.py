import numpy as np
import pyarrow as pa
import pytest

from cglo_dist.report.activity import failure_causes, read_timeline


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
