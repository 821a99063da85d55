import csv
import io
import math

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from cglo_dist.tables import text
from cglo_dist.tables.files import TableError, only_source
from cglo_dist.tables.numerals import AmbiguousNumberError, parse_number
from cglo_dist.tables.stream import TableStream
from cglo_dist.tables.table import read_table
from cglo_dist.tables.times import AmbiguousDateError, parse_timestamp

CLEAN = "rate,policy,cost\n0.5,fifo,1234.5\n1.25,lifo,-3\n2,fifo,0.125\n"
HEADER, BODY = CLEAN.split("\n", 1)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
FORMS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned by spaces": CLEAN.replace(",", "    "),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\xa0234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "typographic minus": CLEAN.replace("-3", "\u22123"),
    "accountant's minus": CLEAN.replace("-3", "(3)"),
    "title": f"Runs of rate and cost, March\n\n{CLEAN}",
    "title padded by a spreadsheet": f"Runs,,\n,,\n{CLEAN}",
    "export details": f"Exported,2024-01-31\nrate,fixed\n{CLEAN}",
    "declared separator": f"sep=;\n{GERMAN}",
    "group names above": f"inputs,,outputs\n{CLEAN}",
    "units below": f"{HEADER}\n1/s,,1000 EUR\n{BODY}",
    "dashes for units": f"{HEADER}\n-,,-\n{BODY}",
    "other header spelling": f" RATE ,Policy,Cost (EUR)\n{BODY}",
    "commented header": f"# {CLEAN}",
    "blank rows": CLEAN.replace("\n", "\n\n  \n,,\n , ,\n"),
    "separator ends each row": CLEAN.replace("\n", ",\n"),
    "separator ends the header only": f"{HEADER},\n{BODY}",
    "spaces and quotes": CLEAN.replace(",", ", ").replace("fifo", '"fifo"'),
    "joined files": CLEAN.replace("2,fifo", f"\ufeff{HEADER}\n2,fifo"),
    "totals": f"{CLEAN}Total,,1231.625\n",
    "copied from a web page": CLEAN.replace("lifo", "li\u200bfo\xa0"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "no last line end": CLEAN.rstrip(),
}


@pytest.fixture
def table(tmp_path):
    def read(content, **options):
        path = tmp_path / "runs.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return read


@pytest.mark.parametrize("block_bytes", [16, 1 << 20])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(form, block_bytes, table, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", block_bytes)
    runs = table(FORMS[form], expect=["rate", "policy", "cost"])
    assert runs.numbers("rate").tolist() == [0.5, 1.25, 2]
    assert runs.text("policy") == ["fifo", "lifo", "fifo"]
    assert runs.numbers("cost").tolist() == [1234.5, -3, 0.125]


@pytest.mark.parametrize("form", ["title", "title padded by a spreadsheet", "export details"])
def test_the_header_is_found_without_expected_names(form, table):
    assert table(FORMS[form]).names == ["rate", "policy", "cost"]


def test_one_column_with_decimal_commas(table):
    assert table("cost\n1,5\n2,25\n", expect=["cost"]).numbers("cost").tolist() == [1.5, 2.25]


@pytest.mark.parametrize("content", ["a;b\n1;1,234\n", "a;b\n1;1.234\n", 'a,b\n1,"1,234"\n'])
def test_an_open_decimal_mark_is_named(content, table):
    with pytest.raises(TableError, match=r"line 2: '1.234' in column 'b' may have a decimal"):
        table(content).numbers("b")


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("a,b\n1,1.234\n", 1.234),
        ("a;b\n0,5;1,234\n", 1.234),
        ("a;b\n0,5;1.234\n", 1234),
        ("a;b\n0.5;1,234\n", 1234),
        ("a;b\n0,5;1.234\n0,5;1.23456\n", 1.234),
    ],
)
def test_other_numbers_settle_the_decimal_mark(content, expected, table):
    assert table(content).numbers("b")[0] == expected


@pytest.mark.parametrize(("decimal", "expected"), [(",", 1.234), (".", 1234)])
def test_the_user_settles_the_decimal_mark(decimal, expected, tmp_path):
    (tmp_path / "runs.csv").write_text("a;b\n1;1,234\n")
    stream = TableStream(only_source(tmp_path / "runs.csv"), decimal=decimal)
    [block] = stream.blocks([1])
    assert stream.numbers(block, 1)[0].tolist() == [expected]


def test_missing_values_are_nan_and_others_are_named_by_line(table):
    runs = table("Title\n\na,b\n1,n/a\n\n2,\n#DIV/0!,NaN\n")
    assert np.isnan(runs.numbers("b")).all()
    with pytest.raises(TableError, match=r"runs.csv, line 7: '#DIV/0!' in column 'a' is not a"):
        runs.numbers("a")


def test_a_ragged_row_is_named_by_line(table):
    with pytest.raises(TableError, match="line 5 does not have the 3 cells"):
        table(f"{CLEAN}1,5,fifo,2\n")


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-16-le"])
@pytest.mark.parametrize("word", ["größe", "°C µ €", "Ærø ÆØÅ ±²"])
def test_excels_code_page_is_told_from_unicode(word, encoding, table):
    runs = table(f"a;{word}\n1;{word}\n".encode(encoding))
    assert (runs.names, runs.text(word)) == (["a", word], [word])


def test_a_stray_byte_far_down_matters_only_where_it_is_read(table, monkeypatch):
    monkeypatch.setattr(text, "SAMPLE_BYTES", 800)
    runs = table(("a,note\n" + "1,tea\n" * 200 + "1,café\n").encode("cp1252"))
    assert runs.numbers("a").sum() == 201
    with pytest.raises(TableError, match="line 202: the text is not in UTF-8"):
        runs.text("note")


def test_stray_quotes_swallow_no_rows(table):
    runs = table('n,name,m\n1,"DANA,2\n3,ok,4\n5,GUN 5",6\n')
    assert runs.numbers("m").tolist() == [2, 4, 6]


def test_names_that_differ_in_case_stay_apart(table):
    runs = table("k,K,cost,cost\n1,2,3,4\n")
    assert (runs.numbers("k")[0], runs.numbers("K")[0]) == (1, 2)
    with pytest.raises(TableError, match=r"columns 3 \('cost'\) and 4 \('cost'\)"):
        runs.numbers("cost")


def test_empty_and_oversized_tables(table):
    assert len(table(HEADER)) == len(table(HEADER).numbers("cost")) == 0
    with pytest.raises(TableError, match="is empty"):
        table("\n \n")
    with pytest.raises(TableError, match="limit of 2 rows"):
        table(CLEAN, max_rows=2)


def test_parquet(tmp_path):
    columns = {
        "Rate": [0.5, None],
        "policy": pa.array(["a", "b"]).dictionary_encode(),
        "x": [[], []],
    }
    pyarrow.parquet.write_table(pa.table(columns), tmp_path / "runs")
    runs = read_table(tmp_path / "runs")
    np.testing.assert_equal(runs.numbers("rate"), [0.5, np.nan])
    assert runs.text("policy") == ["a", "b"]
    assert runs.place(1).endswith("runs, row 2")
    with pytest.raises(TableError, match="column 'x' holds list"):
        runs.numbers("x")


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    rows=st.lists(
        st.tuples(st.text('ab ,;"\n', max_size=6), st.floats(allow_nan=False)), min_size=1
    ),
    separator=st.sampled_from(",;\t"),
    block_bytes=st.sampled_from([8, 64, 1 << 20]),
)
def test_whatever_the_csv_module_writes_is_read_back(
    rows, separator, block_bytes, tmp_path_factory
):
    # Where both halves of a broken cell look like whole rows, its quotes count as stray ones.
    assume(not any("\n" in note and note.count(separator) > 1 for note, _ in rows))
    content = io.StringIO()
    writer = csv.writer(content, delimiter=separator)
    writer.writerows([("row", "note", "value"), *((at, *row) for at, row in enumerate(rows))])
    path = tmp_path_factory.getbasetemp() / "written.csv"
    path.write_text(content.getvalue(), newline="")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "BLOCK_BYTES", block_bytes)
        runs = read_table(path, expect=["note", "value"])
    assert runs.numbers("value").tolist() == [value for _, value in rows]
    assert [note.split() for note in runs.text("note")] == [note.split() for note, _ in rows]


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("1e-3", 0.001),
        ("1,5E+2", 150),
        ("1.234.567", 1234567),
        ("1'234.5", 1234.5),
        ("12.5-", -12.5),
        ("(12.5)", -12.5),
        ("\uff11\uff12", 12),
        ("-inf", -math.inf),
        ("1_000", None),
        ("30.06.2020", None),
        ("about 3", None),
    ],
)
def test_numbers(cell, expected):
    assert parse_number(cell) == expected


@pytest.mark.parametrize(
    "cell",
    [
        "2020-06-30T13:20:00Z",
        "2020-06-30 15:20:00+02:00",
        "2020-06-30 13:20:00 UTC",
        "2020/6/30 13:20",
        "30/06/2020 13:20:00",
        "30.06.2020 13.20.00",
        "6/30/2020 1:20:00 PM",
        "6/30/20 1:20 pm",
        "30 Jun 2020 13:20:00",
        "Tue, 30-JUN-20 13:20:00,000 GMT",
        "June 30, 2020 08:20 -0500",
        "20200630T132000",
    ],
)
def test_dates(cell):
    assert parse_timestamp(cell) == 1593523200


def test_what_is_ambiguous_or_impossible():
    with pytest.raises(AmbiguousNumberError):
        parse_number("1,234")
    for cell in ("01/02/2024 00:00", "20-06-11 00:00"):
        with pytest.raises(AmbiguousDateError):
            parse_timestamp(cell)
    assert parse_timestamp("01/02/2024", "dmy") == parse_timestamp("2024-02-01")
    assert parse_timestamp("01/02/2024", "mdy") == parse_timestamp("2024-01-02")
    assert parse_timestamp("2024-02-30") is parse_timestamp("2024-02-01 10:00 CET") is None
