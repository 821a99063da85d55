"""Whether the code that a benchmark ran is still the same. Comments and docstrings do not count."""

import ast
import hashlib
from collections import defaultdict
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import TypeAlias

from recorder.sitecustomize import ROOT, SOURCE_FOLDERS, WHOLE_FILE, Function, functions_in

# Both are by a file's path in the repository.
Snapshot: TypeAlias = dict[str, dict[str, str]]  # the digest of each part of the file
Stamps: TypeAlias = dict[str, str]  # one digest of the parts that ran, then those parts' names

OUTLINE = ""  # the name of the part of a file that runs when it is imported


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


@cache
def _parts_of(source: bytes) -> dict[str, str]:
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | Function) and ast.get_docstring(node):
            del node.body[0]
    texts = defaultdict(str, {WHOLE_FILE: ast.unparse(tree)})
    for name, function in functions_in(tree):
        texts[name] += ast.unparse(function)  # a property's getter and setter share a name
        function.body = []
    # Methods stay in the outline, since a new one may override one that was called.
    tree.body = [n for n in tree.body if not isinstance(n, Function) or n.decorator_list]
    texts[OUTLINE] = ast.unparse(tree)
    return {name: _digest(text) for name, text in texts.items()}


def snapshot(root: Path = ROOT) -> Snapshot:
    files = [file for folder in SOURCE_FOLDERS for file in (root / folder).rglob("*.py")]
    return {file.relative_to(root).as_posix(): _parts_of(file.read_bytes()) for file in files}


def _stamp(parts: dict[str, str], names: Iterable[str]) -> str:
    names = sorted({*names} - {OUTLINE})
    digests = [parts.get(name, "missing") for name in (OUTLINE, *names)]
    return " ".join([_digest("".join(digests)), *names])


def stamps_of(entries: Iterable[str], code: Snapshot) -> Stamps:
    """For the recorder's entries, which were made while `code` was the source."""
    names = defaultdict(list)
    for entry in entries:
        path, _, name = entry.partition(":")
        names[path].append(name)
    return {path: _stamp(code.get(path, {}), names[path]) for path in sorted(names)}


def changed_files(stamps: Stamps, code: Snapshot) -> list[str]:
    """Those in which `code` differs from what ran."""
    return [
        path
        for path, stamp in stamps.items()
        if stamp != _stamp(code.get(path, {}), stamp.split()[1:])
    ]
