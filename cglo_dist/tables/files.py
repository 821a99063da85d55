"""Opens a plain, compressed or zipped file, or a workbook. The content decides, not the name."""

import io
import os
import re
import weakref
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, TypeAlias

from xopen import xopen

from cglo_dist.tables.workbooks import sheets_as_csv

PathLike: TypeAlias = str | os.PathLike[str]
_Opener: TypeAlias = Callable[[], AbstractContextManager[IO[bytes]]]

_MAX_NESTING = 3
MOST_MEMBERS = 1000  # of a zip
LARGEST_WORKBOOK = 256 << 20  # bytes, unpacked
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"


class TableError(ValueError):
    """A user's file cannot be read, or can be read in more than one way."""


_UNREADABLE = {
    rb"7z\xbc\xaf": "a 7-Zip archive. Unpack it first",
    rb"Rar!\x1a": "a RAR archive. Unpack it first",
    rb"(?s).{257}ustar[\0 ]": "a tar archive. Unpack it first",
    rb"%PDF-": "a PDF document. Export the data as text",
    rb"SQLite format 3": "an SQLite database. Export the table as CSV or Parquet",
}


@dataclass(frozen=True)
class Source:
    """The unpacked content of a file, of a zip's member or of a sheet.

    Attributes:
        name: What to call it in messages.
        opener: Opens it from the start, as often as needed.
        is_sheet: Whether it is a workbook's sheet, which has been turned into CSV.
    """

    name: str
    opener: _Opener
    is_sheet: bool = False

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        try:
            with self.opener() as stream:
                yield stream
        except (ValueError, MemoryError, ImportError):
            raise
        except Exception as error:  # each decompressor has errors of its own
            if isinstance(error, OSError) and error.strerror:
                raise TableError(f"{self.name} cannot be read: {error.strerror}.") from None
            raise TableError(
                f"{self.name} is damaged or cut short ({error}). Copy or download it again."
            ) from None

    def head(self, size: int) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def chunks(self, size: int) -> Iterator[bytes]:
        with self.open() as stream:
            while chunk := stream.read(size):
                yield chunk

    @property
    def is_parquet(self) -> bool:
        head = self.head(5)
        # A header that merely starts with these letters goes on in text.
        return head.startswith(b"PAR1") and not b" " <= head[4:] <= b"~"


def sources(path: PathLike) -> list[Source]:
    """What the file holds: one source, or one for each member of a zip."""
    file = Path(path).expanduser()
    if file.is_dir():
        raise TableError(f"{path} is a folder. Name a file in it.")
    if not file.exists():
        raise TableError(f"{path} does not exist. Check the name and the current folder.")
    if not file.is_file():
        raise TableError(f"{path} is not a regular file. Save its content to a file first.")
    return _unpack(Source(os.fspath(path), partial(_expanded, lambda: file.open("rb"))), 0)


def only_source(path: PathLike) -> Source:
    found = sources(path)
    if len(found) > 1:
        raise TableError(f"{path} holds {len(found)} files. Unpack it and name one of them.")
    return found[0]


def _unpack(source: Source, depth: int) -> list[Source]:
    if depth > _MAX_NESTING:
        raise TableError(f"{source.name} is packed too many times over. Unpack it first.")
    head = source.head(512)
    for mark, what in _UNREADABLE.items():
        if re.match(mark, head):
            raise TableError(f"{source.name} is {what}.")
    if head.startswith(_OLD_WORKBOOK):
        return _sheets(source)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _members(source, depth)
    return [source]


@contextmanager
def _expanded(opener: _Opener) -> Iterator[IO[bytes]]:
    with opener() as packed:
        nameless: Any = _Nameless(packed)  # type: ignore[arg-type]
        with xopen(nameless, "rb", threads=0) as stream:
            yield stream


class _Nameless(io.BufferedReader):
    """Hides a file's name from xopen, which then tells the compression by the content."""

    name = ""


def _members(source: Source, depth: int) -> list[Source]:
    # The members share one open archive, since reading its directory for each takes quadratic time.
    with source.open() as stream:
        zipfile.ZipFile(stream).close()  # a damaged one is reported here
    stack = ExitStack()
    archive = zipfile.ZipFile(stack.enter_context(source.opener()))
    weakref.finalize(archive, stack.close)
    entries = [entry for entry in archive.infolist() if not entry.is_dir()]
    if {"[Content_Types].xml", "mimetype"} & {entry.filename for entry in entries}:
        return _sheets(source, sum(entry.file_size for entry in entries))
    if any(entry.flag_bits & 1 for entry in entries):
        raise TableError(f"{source.name} is protected by a password. Unpack it first.")
    names = sorted(entry.filename for entry in entries if not _is_litter(entry.filename))
    if not names:
        raise TableError(f"{source.name} is an empty archive. Pack or download it again.")
    if len(names) > MOST_MEMBERS:
        raise TableError(f"{source.name} holds over {MOST_MEMBERS:,} files. Unpack and join them.")
    members = [
        Source(f"{source.name}/{name}", partial(_expanded, partial(_member, source, archive, name)))
        for name in names
    ]
    return [part for member in members for part in _unpack(member, depth + 1)]


def _sheets(source: Source, unpacked_size: int = 0) -> list[Source]:
    content = source.head(LARGEST_WORKBOOK + 1) if unpacked_size <= LARGEST_WORKBOOK else b""
    if not 0 < len(content) <= LARGEST_WORKBOOK:
        raise TableError(
            f"{source.name} unpacks to over {LARGEST_WORKBOOK >> 20} MB. Save the sheet as CSV."
        )
    try:
        sheets = sheets_as_csv(io.BytesIO(content))
    except ValueError as error:
        raise TableError(
            f"{source.name} is no workbook that can be read ({error}). Save the sheet as CSV."
        ) from None
    if not sheets:
        raise TableError(f"{source.name} is an empty workbook. Check that it is the right file.")
    return [
        Source(f"{source.name}, sheet {name}", partial(io.BytesIO, text), is_sheet=True)
        for name, text in sheets.items()
    ]


def _is_litter(name: str) -> bool:
    """Whether a member is one that file managers and publishers add beside the data."""
    path = PurePosixPath(name.lower())
    return (
        "__macosx" in path.parts
        or path.name.startswith((".", "readme", "licence", "license"))
        or path.suffix in (".pdf", ".xml", ".html", ".md", ".ini", ".db", ".docx", ".png")
    )


@contextmanager
def _member(source: Source, archive: zipfile.ZipFile, name: str) -> Iterator[IO[bytes]]:
    try:
        member = archive.open(name)
    except NotImplementedError:
        raise TableError(
            f"{source.name} uses a compression that Python cannot read. Unpack it first."
        ) from None
    with member:
        yield member
