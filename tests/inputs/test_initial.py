import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import cglo_dist as cglo
from cglo_dist.initial import read_initial
from cglo_dist.problem.space import Space

pytestmark = pytest.mark.usefixtures("no_reports")

VARIABLES = {"rate": (0, 10), "staff": cglo.Integer(1, 9), "mode": cglo.Choice(["a", "b"]), "t": 5}
SPACE = Space.parse(VARIABLES)
COLUMNS = {"rate": [2.5, 7, 2.5], "staff": [3, 4, 3], "mode": ["a", "b", "a"], "value": [1.5, 2, 3]}
FIRST, SECOND = {"rate": 2.5, "staff": 3, "mode": "a"}, {"rate": 7, "staff": 4, "mode": "b"}
POOLED = [({**FIRST, "t": 5}, [1.5, 3]), ({**SECOND, "t": 5}, [2])]
CLEAN = "rate,staff,mode,value\n2.5,3,a,1.5\n7,4,b,2\n2.5,3,a,3\n"


def results(initial, space=SPACE, outputs=(None,)):
    found = read_initial(initial, space, outputs).results
    return [(space.named(unit), values.ravel().tolist()) for unit, values in found]


@pytest.mark.parametrize(
    "initial",
    [
        COLUMNS,
        pa.table(COLUMNS),
        pa.table(COLUMNS).to_pylist(),
        [(FIRST, 1.5), (SECOND, 2), (FIRST, 3)],
        [(FIRST, [1.5, None, 3]), ([7, 4, "b", 5], {"cost": 2})],
    ],
)
def test_earlier_results_in_memory_are_pooled(initial):
    assert results(initial) == POOLED


def test_a_data_frame_and_a_parquet_file(tmp_path):
    pq.write_table(pa.table(COLUMNS), tmp_path / "runs.parquet")
    assert results(tmp_path / "runs.parquet") == POOLED
    assert results(pytest.importorskip("pandas").DataFrame(COLUMNS)) == POOLED


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8"),
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (CLEAN.replace(",", ";").replace(".", ","), "utf-8"),
        ("Runs of March\n\n" + CLEAN.replace("\n", "\n\n") + ",,,\n", "utf-8"),
        (CLEAN.upper(), "utf-8"),
        (CLEAN.replace("rate", "Rate (1/s)").replace("value", "Value [EUR]"), "utf-8"),
    ],
)
def test_files_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "runs.csv").write_bytes(text.encode(encoding))
    assert results(tmp_path / "runs.csv") == POOLED


@pytest.mark.parametrize(
    ("space", "initial", "expected"),
    [
        ({"a": (0, 1)}, {"a": 0.5}, [[0.5]]),
        ([(0, 1)], [0.5, 0.25, 0.5], [[0.5], [0.25]]),
        ([(0, 1), (0, 1)], [0.5, 0.25], [[0.5, 0.25]]),
        ([(0, 1), (0, 1)], np.eye(2), [[1, 0], [0, 1]]),
        ({"a": (0, 1)}, {"a": [0.5, 1], "value": [None, 3]}, [[0.5]]),
    ],
)
def test_starting_points(space, initial, expected):
    assert [u.tolist() for u in read_initial(initial, Space.parse(space)).starts] == expected


def test_named_outputs_come_in_the_order_asked():
    table = {"a": [0.5], "wait": [3], "note": ["x"], "cost": [7]}
    assert results(table, Space.parse({"a": (0, 1)}), ["cost", "wait"]) == [({"a": 0.5}, [7, 3])]


def test_a_result_that_lacks_one_of_its_outputs_is_left_out_with_a_note():
    table = {"a": [0.5, 0.5], "cost": [7, 8], "wait": [3, float("nan")]}
    found = read_initial(table, Space.parse({"a": (0, 1)}), ["cost", "wait"])
    assert [values.tolist() for _, values in found.results] == [[[7, 3]]]
    assert "Left out 1" in found.notes[0]


def test_results_outside_the_space_are_left_out_with_a_note():
    found = read_initial(COLUMNS, Space.parse(VARIABLES, lambda x: x["rate"] < 5))
    assert len(found.results) == 1
    assert "Left out 1" in found.notes[0] and "constraint" in found.notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("staff", "people"), "no column for the variable 'staff'"),
        (CLEAN.replace("value", "cost"), "unclear whether 'cost' holds results"),
        (CLEAN.replace("7,", "seven,"), "line 3.*'seven'"),
        (CLEAN.replace("7,", ","), "line 3 has no value for 'rate'"),
        ("rate,staff,mode\n11,3,a\n", "line 2.*from 0.0 to 10.0"),
        ("rate,staff,mode,value\n11,3,a,1\n", "None of the earlier results"),
        ("rate,staff,mode,value\n", "no rows"),
        ("rate,staff,mode,Value,VALUE\n1,3,a,1,2\n", "columns 4 .* and 5 .* could each be"),
    ],
)
def test_a_bad_table_names_the_cause(tmp_path, text, message):
    (tmp_path / "runs.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_initial(tmp_path / "runs.csv", SPACE)


def test_a_header_in_a_foreign_code_page_is_named_as_the_cause(tmp_path):
    (tmp_path / "runs.csv").write_bytes("цена,value\n1,2\n".encode("cp1251"))
    with pytest.raises(ValueError, match="save the file as UTF-8"):
        read_initial(tmp_path / "runs.csv", Space.parse({"цена": (0, 5)}))


def test_one_element_of_a_vector_is_not_taken_for_another():
    space = Space.parse({"x[1]": (0, 1), "x[2]": (0, 1)})
    with pytest.raises(ValueError, match=r"no column for the variable 'x\[1\]'"):
        read_initial({"x[2]": [0.5]}, space)


def test_too_many_points_are_refused():
    with pytest.raises(ValueError, match="up to 10,000 points"):
        read_initial(np.linspace(0, 1, 10_001), Space.parse([(0, 1)]))


def shop(x, rng):
    return {"cost": (x["rate"] - 3) ** 2 + rng.normal(), "wait": x["staff"] + rng.normal()}


def test_another_study_as_a_folder_a_file_or_a_result(tmp_path):
    first = cglo.minimize(shop, VARIABLES, budget=40, seed=1, workers=0, out=tmp_path / "first")
    known = [point for point in first.points.to_pylist() if point["count"]]
    for initial in (first, tmp_path / "first", first.points, tmp_path / "first/points.parquet"):
        values = [values for _, values in results(initial)]
        assert [len(v) for v in values] == [point["count"] for point in known]
        assert [np.mean(v) for v in values] == pytest.approx([point["mean"] for point in known])
        spreads = [(np.std(v, ddof=1), p) for v, p in zip(values, known, strict=True) if v[1:]]
        assert spreads and all(
            spread == pytest.approx(point["deviation"]) for spread, point in spreads
        )
    waits = [np.mean(values) for _, values in results(first, outputs=["wait"])]
    assert waits == pytest.approx([point["wait"] for point in known])
    with pytest.raises(ValueError, match="no output 'profit'"):
        read_initial(first, SPACE, ["profit"])


def test_starting_points_are_simulated_and_earlier_results_cost_no_budget():
    calls = []

    def needle(x, rng):
        calls.append(x[0])
        return -5.0 * (abs(x[0] - 0.6180) < 1e-4) + 0.1 * rng.normal()

    for initial in ([0.6180], [(0.6180, [-5.1, -4.9, -5.0])]):
        calls.clear()
        result = cglo.minimize(needle, [(0, 1)], budget=60, seed=1, workers=0, initial=initial)
        assert result.x[0] == pytest.approx(0.6180, abs=1e-4)
        assert len(calls) == result.replications <= 60
