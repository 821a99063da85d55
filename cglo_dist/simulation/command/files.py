"""The user's files that go with a command.

They are read once, so that nodes need no shared disk.
"""

import codecs
import os
import stat
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

MOST_BYTES = 64 * 2**20
MOST_FILES = 20_000
SCRIPT_SUFFIXES = {".py", ".r", ".jl", ".js", ".jar", ".sh", ".pl", ".rb", ".m", ".lua", ".awk"}

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}


@dataclass(frozen=True, repr=False)
class File:
    """A file as it was when the command was made.

    Attributes:
        origin: Its path on the caller's machine.
        mode: Its permissions.
        modified: Its modification time, in nanoseconds.
    """

    origin: str
    content: bytes
    mode: int
    modified: int

    def is_in_place(self) -> bool:
        """Whether the original is on this machine, and seems unchanged."""
        try:
            status = os.stat(self.origin)
        except OSError:
            return False
        return (status.st_size, status.st_mtime_ns) == (len(self.content), self.modified)

    def write(self, path: Path) -> str:
        """Write a copy with the original's date, since `make` and some solvers go by dates."""
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(self.content)
        path.chmod(self.mode)
        os.utime(path, ns=(self.modified, self.modified))
        return str(path)


class Template:
    """An input file with placeholders.

    Attributes:
        text: Its content. Encoding this gives back the file's exact bytes, even invalid ones.
        encoding: What it seems to be in. This matters only for values and names outside ASCII.
    """

    def __init__(self, file: File) -> None:
        content, self._mode = file.content, file.mode | stat.S_IWUSR
        is_utf8 = content.decode(errors="ignore").encode() == content
        marked = (name for mark, name in _MARKS.items() if content.startswith(mark))
        self.encoding = next(marked, "utf-8" if is_utf8 else "cp1252")
        try:
            self.text = content.decode(self.encoding, "surrogateescape")
        except UnicodeError:
            raise ValueError(f"{file.origin} is damaged {self.encoding}. Save it again.") from None

    def encoded(self, filled: str) -> bytes:
        try:
            return filled.encode(self.encoding, "surrogateescape")
        except UnicodeError as error:
            raise ValueError(
                f"A value cannot be written in the template's encoding ({error}). "
                "Save the template as UTF-8, or spell the value in ASCII."
            ) from None

    def write(self, path: Path, filled: str) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(self.encoded(filled))
        path.chmod(self._mode)


class CaseFiles:
    """The files, folders and links that each run's scratch folder starts with.

    A symbolic link that stays within its folder remains a link. One that leads out of it is
    replaced by a copy of its target, so that no run writes to the original.

    Attributes:
        files: Each file, by its name within the scratch folder.
    """

    def __init__(self) -> None:
        self.files: dict[str, File] = {}
        self._folders: list[str] = []
        self._links: dict[str, str] = {}
        self._bytes = 0

    def read(self, path: Path) -> File:
        """Read a file, and count its size towards the command's limit."""
        try:
            status = path.stat()
            self._bytes += status.st_size
            if self._bytes > MOST_BYTES:
                raise ValueError(
                    f"With {path}, the command's files exceed {MOST_BYTES >> 20} MB. Put large "
                    "files on every node, and give their absolute paths as arguments."
                )
            if not stat.S_ISREG(status.st_mode):
                raise ValueError(f"The command's file {path} is not a regular file. Name one.")
            mode = status.st_mode & 0o777 | stat.S_IRUSR
            return File(str(path), path.read_bytes(), mode, status.st_mtime_ns)
        except OSError as error:
            raise ValueError(
                f"The command's file {path} cannot be read: {error.strerror}. Check its path."
            ) from None

    def add(self, source: Path, name: Path, output: str | None) -> None:
        """Take a file or a whole folder, except for an `output` that an earlier run has left."""
        if not source.exists():
            raise ValueError(f"The command's file {source} does not exist. Check its path.")
        case = source.resolve()
        todo = [(source, name)]
        for member, inner in todo:  # it grows meanwhile
            if len(todo) + len(self._folders) > 2 * MOST_FILES or len(self.files) > MOST_FILES:
                raise ValueError(
                    f"With {source}, the command has over {MOST_FILES:,} files to copy for each "
                    "run. Put those that it only reads on every node, and give their absolute path."
                )
            if str(inner) == output or member.name == "__pycache__" or str(inner) in self.files:
                continue
            if member != source and member.is_symlink() and _stays_within(member, case):
                self._links[str(inner)] = _link_text(member)
                if not member.is_file():
                    continue
            if member.is_dir():
                self._folders.append(str(inner))
                todo += [(each, inner / each.name) for each in sorted(member.iterdir())]
            elif member.is_file():
                self.files[str(inner)] = self.read(member)

    def write(self, folder: Path, except_for: Collection[str]) -> None:
        for name in self._folders:
            (folder / name).mkdir(parents=True, exist_ok=True)
        for name, target in self._links.items():
            if name not in except_for:
                (folder / name).symlink_to(target)
        for name, file in self.files.items():
            if name not in except_for and name not in self._links:
                file.write(folder / name)


def _stays_within(link: Path, case: Path) -> bool:
    ends = (link.parent.resolve(), Path(os.path.realpath(link)))
    return all(end.is_relative_to(case) for end in ends)


def _link_text(link: Path) -> str:
    """A link's target as a relative path, so that a copy of the link leads into the copy."""
    return os.path.relpath(os.path.realpath(link), link.parent.resolve())
