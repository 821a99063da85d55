"""Other tools' tables mean what those tools mean by them."""

import gzip
import zipfile

import numpy as np
import pytest

import cglo_dist as cglo
from cglo_dist.initial import read_initial
from cglo_dist.problem.space import Space

pytestmark = pytest.mark.usefixtures("no_reports")

RATE = Space.parse({"rate": (0, 10)})
SHARES = Space.parse(dict.fromkeys("abc", (0, 1)), cglo.Linear(dict.fromkeys("abc", 1), 1, 1))
QUIET = {"workers": 0, "progress": False, "method": "random", "budget": 30}


def results(initial, space=RATE, outputs=(None,)):
    found = read_initial(initial, space, outputs).results
    return [([*space.named(unit).values()], values.ravel().tolist()) for unit, values in found]


@pytest.mark.parametrize("form", ["frame", "two levels", "csv"])
def test_optunas_table_gives_its_complete_trials(form, tmp_path):
    optuna = pytest.importorskip("optuna")

    def objective(trial):
        rate = trial.suggest_int("rate", 0, 10)
        trial.report(-1.0, 0)
        if trial.number % 3 == 1:
            raise optuna.TrialPruned
        return float("nan") if trial.number == 5 else rate + 0.5

    study = optuna.create_study()
    for rate in range(6):
        study.enqueue_trial({"rate": rate})
    study.optimize(objective, n_trials=6)
    study.enqueue_trial({"rate": 9})
    table = study.trials_dataframe(multi_index=form == "two levels")
    if form == "csv":
        table.to_csv(table := tmp_path / "trials.csv")
    assert results(table) == [([rate], [rate + 0.5]) for rate in (0, 2, 3)]
    found = read_initial(table, RATE)
    assert not found.starts and "4 earlier trial(s): fail, pruned, waiting" in found.notes[0]


def test_a_state_that_is_no_trials_drops_nothing():
    assert len(results({"rate": [1, 2], "state": ["NY", "RUNNING"], "value": [3, 4]})) == 2


def test_netlogos_result_is_the_last_step_of_each_run(tmp_path):
    rows = [(1, 2, 0, 50), (2, 2, 0, 50), (1, 2, 1, 7), (2, 2, 1, 60), (2, 2, 2, 8)]
    rows += [(1, 5, 0, 50), (1, 5, 1, 3)]  # a second experiment, pasted below
    lines = ['"BehaviorSpace results (NetLogo 6.4.0)"', '"[run number]","rate","[step]","sick"']
    lines += [",".join(f'"{cell}"' for cell in row) for row in rows]
    (tmp_path / "table.csv").write_text("\n".join(lines))
    assert results(tmp_path / "table.csv", outputs=["sick"]) == [([2], [7, 8]), ([5], [3])]


@pytest.mark.parametrize(
    "printed",
    [lambda v: round(v, 2), lambda v: round(v, 10), lambda v: float(f"{v:.4g}"), np.float32],
)
def test_shares_that_miss_their_sum_by_their_digits_are_taken(printed):
    shares = np.random.default_rng(0).dirichlet([1, 1, 1], 30)
    rows = [([float(printed(share)) for share in row], 1.0) for row in shares]
    taken = np.array([x for x, _ in results(rows, SHARES)])
    assert taken.sum(axis=1) == pytest.approx(1, abs=1e-10)
    assert taken == pytest.approx(shares, abs=0.01)


@pytest.mark.parametrize(
    ("shares", "is_taken"),
    [((0.333,) * 3, True), ((0.3,) * 3, False), ((0.5, 0.3, 0.197), False), ((0.5, 0.4, 0), False)],
)
def test_a_baseline_may_miss_by_its_digits_and_no_more(shares, is_taken):
    baseline = dict(zip("abc", shares, strict=True))
    study = cglo.Study(lambda x, rng: 0, SHARES, budget=40, baseline=baseline)
    assert (study.space.outside is None) == is_taken
    assert is_taken or study.space.outside[1] == baseline


def test_yes_and_no_as_a_german_spreadsheet_writes_them(tmp_path):
    (tmp_path / "runs.csv").write_bytes("tür;value\r\nWAHR;1,5\r\nFALSCH;2".encode("cp1252"))
    space = Space.parse({"tür": cglo.Choice([False, True])})
    assert results(tmp_path / "runs.csv", space) == [([True], [1.5]), ([False], [2])]


def workbook(path, **sheets):
    """The least that makes a file of Excel's. Each sheet is a list of rows."""
    main = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'

    def cell(place, value):
        if isinstance(value, str):
            kind, inner = ("e", f"<v>{value}</v>") if "#" in value else ("inlineStr", "")
            return f'<c r="{place}" t="{kind}">{inner or f"<is><t>{value}</t></is>"}</c>'
        return f'<c r="{place}"><v>{value}</v></c>'

    with zipfile.ZipFile(path, "w") as book:
        listed = "".join(f'<sheet name="{n}" sheetId="1" r:id="{n}"/>' for n in sheets)
        links = "".join(
            f'<Relationship Id="{name}" Target="worksheets/{name}.xml" Type="{_LINKS}/worksheet"/>'
            for name in sheets
        )
        book.writestr("[Content_Types].xml", "<Types/>")
        start = f'<Relationship Id="a" Target="xl/workbook.xml" Type="{_LINKS}/officeDocument"/>'
        book.writestr("_rels/.rels", f"<Relationships>{start}</Relationships>")
        book.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{links}</Relationships>")
        whole = f'<workbook {main} xmlns:r="{_LINKS}"><sheets>{listed}</sheets></workbook>'
        book.writestr("xl/workbook.xml", whole)
        for name, rows in sheets.items():
            rows = rows if isinstance(rows, dict) else dict(enumerate(rows, 1))
            data = "".join(
                f'<row r="{line}">'
                + "".join(cell(f"{letter}{line}", v) for letter, v in _lettered(row))
                + "</row>"
                for line, row in rows.items()
            )
            sheet = f"<worksheet {main}><sheetData>{data}</sheetData></worksheet>"
            book.writestr(f"xl/worksheets/{name}.xml", sheet)
    return path


_LINKS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"


def _lettered(row):
    return row.items() if isinstance(row, dict) else zip("BCD", row, strict=False)


def test_a_workbook_is_read_from_the_sheet_that_has_the_columns(tmp_path):
    runs = [[], ["March"], ["Rate", "Value", "Note"], ["1/s", "EUR"], [1.234, 7, "0,5"], [2, 8.125]]
    path = workbook(tmp_path / "runs.xlsx", About=[["By hand"]], Runs=runs)
    assert results(path) == [([1.234], [7]), ([2], [8.125])]
    (tmp_path / "runs.gz").write_bytes(gzip.compress(path.read_bytes()))
    assert results(tmp_path / "runs.gz") == results(path)
    with pytest.raises(ValueError, match=r"sheet March and .*sheet April could each be"):
        results(workbook(path, March=runs, April=runs))
    with pytest.raises(ValueError, match="sheet Runs, line 7: '#DIV/0!'"):
        results(workbook(path, Runs=[*runs, [3, "#DIV/0!"]]))


def test_a_stray_cell_in_a_workbooks_far_corner_is_refused(tmp_path):
    path = workbook(tmp_path / "runs.xlsx", Runs={1: ["rate", "value"], 1048576: {"XFD": 1}})
    with pytest.raises(ValueError, match="Save the sheet as CSV"):
        results(path)


@pytest.mark.parametrize("is_stored", [True, False])
def test_a_study_gains_a_variable_at_its_baseline(is_stored, tmp_path):
    def cost(x, rng):
        return x["rate"] + x["days"] + x.get("bot", 0) + rng.normal()

    out = tmp_path / "old" if is_stored else None
    old = cglo.minimize(cost, {"rate": (0, 10), "days": 5}, seed=1, out=out, **QUIET)
    space = {"rate": (0, 10), "days": cglo.Integer(1, 9), "bot": (0, 1)}
    with pytest.raises(ValueError, match=r"no variable 'bot'\. Give a baseline"):
        cglo.minimize(cost, space, initial=old, **QUIET)
    new = cglo.minimize(
        cost, space, initial=old, baseline={"rate": 3, "days": 7, "bot": 0}, **QUIET
    )
    kept = [row for row in new.points.to_pylist() if (row["days"], row["bot"]) == (5, 0)]
    assert sum(row["count"] for row in kept) >= 30 and any("bot=0" in n for n in new.notes)
    if is_stored:  # a stored replication shows that the baseline is not how the old runs were
        with pytest.raises(cglo.CgloError, match="run again"):
            cglo.minimize(cost, space, initial=old, baseline=dict.fromkeys(space, 1), **QUIET)
