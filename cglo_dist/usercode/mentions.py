"""Finds the files and environment variables that a command line, a script or a string names.

Python can see what its own code opens, but not what a child program or compiled code does. Those
are told their files by name, so the names are the next best evidence.
"""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from cglo_dist.simulation.command.files import SCRIPT_SUFFIXES
from cglo_dist.usercode.sources import is_installed

MOST_WORDS, MOST_FOLDERS, MOST_SCRIPTS = 1000, 6, 100
LARGEST_SCRIPT = 2**20  # bytes
_WORD = re.compile(r"[\w./+-]+")
_LETTER = re.compile(r"[^\W\d_]")
_VARIABLE = re.compile(r"""(?:\$\{?|(?i:env)\w{0,4}(?:\.get)?[(\[{.]\s*["']?)([A-Za-z_]\w*)""")
_COMMENT = re.compile(r"(?m)^[ \t]*#.*$")
_SYSTEM = ("/dev/", "/proc/", "/sys/", "/etc/", "/run/", "/usr/", "/bin/", "/sbin/", "/lib/")


@dataclass
class Mentions:
    """What some texts name. Each dict serves as an ordered set, and all paths are absolute.

    Attributes:
        paths: Every path that a word could mean, whether or not it exists.
        scripts: The scripts among them, which exist and have been read for further names.
        variables: The names of environment variables.
    """

    paths: dict[str, None] = field(default_factory=dict)
    scripts: dict[str, None] = field(default_factory=dict)
    variables: dict[str, None] = field(default_factory=dict)


def mentions(texts: Iterable[str], folders: Sequence[str]) -> Mentions:
    """What these texts name.

    Relative names are looked for in `folders`, and in any folder that the same text names. A script
    that is named is read in turn, and its own names are looked for beside it too.
    """
    found, texts = Mentions(), list(texts)
    whole = [text for text in texts if " " in text and len(text) < 256]  # a name with spaces
    words, variables = _words("\n".join(texts))
    todo = [((*words, *whole[:MOST_WORDS]), variables, "")]
    for words, variables, script in todo:  # it grows meanwhile
        found.variables |= dict.fromkeys(variables)
        places = [*folders, os.path.dirname(script)] if script else folders
        for path in _paths(words, places, os.path.splitext(script)[1]):
            if path in found.paths or path in found.scripts:
                continue
            if len(found.scripts) < MOST_SCRIPTS and (inner := _script_words(path)):
                found.scripts[path] = None
                todo.append((*inner, path))
            else:
                found.paths[path] = None
    return found


def is_the_machines(path: str) -> bool:
    """Whether a file belongs to the system, to a package or to some tool's cache."""
    folder = os.path.dirname(path)
    if "__pycache__" in folder or is_installed(folder):
        return True
    if path.startswith(os.path.join(os.getcwd(), "")) and os.getcwd() not in (os.sep, _home()):
        return False
    if path.startswith(("/dev/shm/", "/usr/src/")):  # scratch space, and where images keep an app
        return False
    return path.startswith(_SYSTEM) or path.startswith(f"{_home()}{os.sep}.")


@lru_cache(1)
def _home() -> str:
    return os.path.expanduser("~")


def _words(text: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The words that may name a file, the likeliest first, and those that may name a variable."""
    text = text[: 2 * LARGEST_SCRIPT]
    words = dict.fromkeys(w for w in _WORD.findall(text) if len(w) < 1000 and _LETTER.search(w))
    likely = sorted(words, key=lambda word: "." not in word and "/" not in word)[:MOST_WORDS]
    return tuple(likely), (*_VARIABLE.findall(text)[:MOST_WORDS], *(os.environ.keys() & words))


def _paths(words: Sequence[str], folders: Sequence[str], suffix: str) -> list[str]:
    """The paths that these words could mean.

    `suffix` is that of the script that holds them, which may import a neighbour without it. An
    absolute name is also tried as a relative one, since it may be the end of `$HERE/name`.
    """
    names = [word.lstrip(os.sep) for word in words if "\0" not in word]
    paths = [word for word in words if word.startswith(os.sep) and "\0" not in word]
    paths += [os.path.join(folder, name) for folder in dict.fromkeys(folders) for name in names]
    paths = [os.path.normpath(path) for path in paths]
    inner = [path for path in dict.fromkeys(paths) if path not in folders and os.path.isdir(path)]
    inner = [path for path in inner if not is_the_machines(os.path.join(path, "_"))]
    paths += [os.path.join(folder, name) for folder in inner[:MOST_FOLDERS] for name in names]
    if suffix:
        modules = (os.path.join(folders[-1], name.replace(".", os.sep)) for name in names)
        files = (file for m in modules for file in (m + suffix, f"{m}{os.sep}__init__{suffix}"))
        paths += filter(os.path.isfile, files)
    return [os.path.normpath(path) for path in paths]


def _script_words(path: str) -> tuple[tuple[str, ...], tuple[str, ...]] | None:
    """The `_words` of a script. None if the path is not one of the user's scripts."""
    if not os.path.isfile(path) or is_the_machines(path):
        return None
    try:
        status = os.stat(path)
        return _read_script(path, status.st_ctime_ns) if status.st_size < LARGEST_SCRIPT else None
    except OSError:
        return None


@lru_cache(4 * MOST_SCRIPTS)
def _read_script(path: str, changed: int) -> tuple[tuple[str, ...], tuple[str, ...]] | None:
    with open(path, "rb") as file:
        head = file.read(2)
        if head != b"#!" and os.path.splitext(path)[1].lower() not in SCRIPT_SUFFIXES:
            return None
        return _words(_COMMENT.sub("", os.fsdecode(head + file.read())))
