"""Decoding text: byte-order marks, UTF-16, code pages and line ends."""

import codecs
import re
import unicodedata
from collections.abc import Iterator

from cglo_dist.tables.files import PathLike, Source, TableError, only_source

BLOCK_BYTES = 8 << 20
MAX_TEXT_BYTES = 16 << 20
UNDECODED = "\N{REPLACEMENT CHARACTER}"
SAMPLE_BYTES = 1 << 20  # from which the encoding is told
WINDOWS = "cp1252"  # what Excel writes in Western Europe and the Americas

_WIDE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be"]
_CONTROL_CODE = re.compile("[\x00-\x08\x0e-\x1a]")
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


class TextStream:
    """Reads a source as blocks of whole lines, in UTF-8 and with one kind of line end.

    Bytes that are not in the encoding become U+FFFD. The caller decides whether that is an error,
    since a stray byte in a column that nobody reads does no harm.

    Attributes:
        encoding: That of the source.
        fault: A message about the first bytes that could not be decoded, if there were any.
    """

    def __init__(
        self, source: Source, encoding: str | None = None, code_page: str = WINDOWS
    ) -> None:
        self.source = source
        self.name = source.name
        self.encoding = _encoding(source, None if source.is_sheet else encoding, code_page)
        self.fault: str | None = None

    def head(self, size: int = 256 << 10) -> str:
        """The first lines, about `size` bytes of them."""
        data = self.source.head(size)
        text = data.decode(self.encoding, "replace").replace("\ufeff", "")
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        return text[: text.rfind("\n") + 1] if len(data) == size and "\n" in text else text

    def blocks(self, longest_line: int = BLOCK_BYTES) -> Iterator[bytes]:
        rest, lines = b"", 0
        for chunk in self._utf8_chunks():
            data = rest + chunk
            # A final \r waits for the next chunk, which may start with its \n.
            end = max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1
            data, rest = data[:end], data[end:]
            if len(rest) > longest_line:
                raise TableError(
                    f"{self.name} has a line of over {longest_line >> 20} MB. "
                    f"Check that it is the right file."
                )
            if data:
                block = self._normalized(data, lines)
                lines += block.count(b"\n")
                yield block
        if rest:
            yield self._normalized(rest, lines)

    def _utf8_chunks(self) -> Iterator[bytes]:
        if self.encoding == "utf-8":
            yield from self.source.chunks(BLOCK_BYTES)
            return
        decoder = codecs.getincrementaldecoder(self.encoding)("replace")
        for chunk in self.source.chunks(BLOCK_BYTES):
            # A byte that UTF-8 never uses carries the fault on to `_normalized`.
            yield decoder.decode(chunk).encode().replace(UNDECODED.encode(), b"\xff")
        if decoder.decode(b"", final=True):
            yield b"\xff"

    def _normalized(self, data: bytes, lines_before: int) -> bytes:
        if b"\r" in data:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if data.isascii():
            return data
        try:
            data.decode()
        except UnicodeDecodeError as error:
            line = lines_before + data.count(b"\n", 0, error.start) + 1
            self.fault = self.fault or (
                f"{self.name}, line {line}: the text is not in {self.encoding.upper()}, and a file "
                f"does not say which code page it uses. Save it as UTF-8"
            )
            data = data.decode(errors="replace").encode()
        return data.replace(codecs.BOM_UTF8, b"")  # joined files have marks further down too


def _encoding(source: Source, given: str | None, code_page: str) -> str:
    """The encoding to read a source in.

    A byte-order mark overrides the `given` one. Without either, text that is not Unicode is taken
    to be in the `code_page`.
    """
    if given is not None:
        try:
            b"a".decode(given, "replace")
        except LookupError:
            raise TableError(
                f"{given!r} is not a known encoding. Use a name such as utf-8, cp1252 or gbk."
            ) from None
    from charset_normalizer import from_bytes

    sample = source.head(SAMPLE_BYTES)
    while len(sample) > SAMPLE_BYTES - 400 and not sample[-1:].isascii():
        sample = sample[:-4]  # it must not end within a letter
    # Given a free choice among code pages, it misreads short files and even some in UTF-8.
    allowed = ["utf_8", *_WIDE] if b"\0" in sample else ["utf_8"]
    best = from_bytes(sample, cp_isolation=allowed, threshold=10, preemptive_behaviour=False).best()
    is_marked = best is not None and best.bom
    name = (given or code_page) if best is None or (given and not is_marked) else best.encoding
    name = codecs.lookup(name).name
    if name in ("utf-16", "utf-32") and not is_marked:
        name += "-le"
    start = sample[:4096].decode(name, "replace")
    if len(_CONTROL_CODE.findall(start)) > max(len(start) / 20, 4):
        raise TableError(f"{source.name} is not a text file. Check that it is the right file.")
    return name.removesuffix("-sig")


def whole_text(stream: TextStream, limit: int = MAX_TEXT_BYTES) -> str:
    """All of a stream's text. Check `stream.fault` afterwards for bytes that were replaced."""
    data = bytearray()
    for block in stream.blocks(longest_line=limit):
        data += block
        if len(data) > limit:
            raise TableError(
                f"{stream.name} is larger than the limit of {limit / 2**20:.3g} MB for this kind "
                f"of file. Check that it is the right file."
            )
    return data.decode()


def read_text(path: PathLike, *, limit: int = MAX_TEXT_BYTES) -> str:
    """The text of a UTF-8 or UTF-16 file, compressed or not, with `\\n` for every line end."""
    stream = TextStream(only_source(path), code_page="utf-8")  # a garbled name would go unnoticed
    text = whole_text(stream, limit)
    if stream.fault:
        raise TableError(f"{stream.fault}.")
    return text


def one_line(text: str) -> str:
    """A name or title fit to show: composed accents, single spaces and no control codes."""
    printable = _UNPRINTABLE.sub(" ", _COLOUR_CODE.sub("", text))
    return " ".join(unicodedata.normalize("NFC", printable).split())


def name_key(name: str) -> str:
    """What is left of a name without letter case, spaces and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))
