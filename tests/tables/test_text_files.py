import bz2
import gzip
import lzma
import subprocess
import sys
import zipfile

import pyarrow as pa
import pytest

from cglo_dist.tables import text
from cglo_dist.tables.files import TableError, only_source
from cglo_dist.tables.text import TextStream, read_text, whole_text

TEXT = 'name = "Müller"\nbudget = 2000\n'


@pytest.fixture
def saved(tmp_path):
    def save(data):
        (tmp_path / "study").write_bytes(data)
        return tmp_path / "study"

    return save


def read_as(path, encoding):
    return whole_text(TextStream(only_source(path), encoding))


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_marked_encodings_and_line_ends(encoding, line_end, saved, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 7)  # cuts through letters and line ends
    assert read_text(saved(TEXT.replace("\n", line_end).encode(encoding))) == TEXT


def test_a_code_page_is_named_and_not_guessed(saved):
    data = f"# study\n{TEXT}".encode("cp1252")
    with pytest.raises(TableError, match=r"study, line 2: .* not in UTF-8.* Save it as UTF-8"):
        read_text(saved(data))
    assert "Müller" in read_as(saved(data), "cp1252")


def test_a_byte_order_mark_beats_the_given_encoding(saved):
    assert read_as(saved(TEXT.encode("utf-16")), "cp1252") == TEXT


@pytest.mark.parametrize("encoding", ["klingon", "base64"])
def test_unknown_encoding(encoding, saved):
    with pytest.raises(TableError, match="not a known encoding"):
        read_as(saved(b"a"), encoding)


@pytest.mark.parametrize(
    "compress",
    [gzip.compress, bz2.compress, lzma.compress, lambda data: pa.compress(data, "zstd", True)],
)
def test_compression_is_told_by_content(compress, tmp_path):
    packed = compress(TEXT.encode("utf-16") * 50)
    (tmp_path / "study").write_bytes(packed)
    assert read_text(tmp_path / "study") == TEXT * 50
    (tmp_path / "study").write_bytes(packed[:-12])
    with pytest.raises(TableError, match="damaged or cut short"):
        read_text(tmp_path / "study")


def zipped(path, members):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def test_a_zip_may_hold_litter_beside_the_file(tmp_path):
    members = {"a/study.toml": TEXT, "__MACOSX/a/._study.toml": "x", "README.txt": "Hello"}
    assert read_text(zipped(tmp_path / "a.zip", members)) == TEXT


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"a.csv": "1", "b.csv": "2"}, "holds 2 files"),
        ({}, "empty archive"),
        ({"[Content_Types].xml": "", "xl/workbook.xml": ""}, "no workbook that can be read"),
    ],
)
def test_zips_that_cannot_be_used(members, message, tmp_path):
    with pytest.raises(TableError, match=message):
        read_text(zipped(tmp_path / "a.zip", members))


def test_the_limit_applies_to_the_unpacked_size(tmp_path):
    (tmp_path / "big.gz").write_bytes(gzip.compress(b"line\n" * 500_000))
    with pytest.raises(TableError, match="limit of 1 MB"):
        read_text(tmp_path / "big.gz", limit=1 << 20)


def test_what_is_no_text_file(tmp_path, saved):
    with pytest.raises(TableError, match="is a folder"):
        read_text(tmp_path)
    with pytest.raises(TableError, match="does not exist"):
        read_text(tmp_path / "absent")
    with pytest.raises(TableError, match="not a text file"):
        read_text(saved(bytes(range(256)) * 4))


def test_names_are_made_fit_to_show():
    assert text.one_line(" \x1b[31mE\u0301toile\x1b[0m\n\xa0du\tNord\0") == "Étoile du Nord"


def test_reading_text_does_not_import_pyarrow():
    code = "import sys, cglo_dist.tables.text; sys.exit('pyarrow' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
