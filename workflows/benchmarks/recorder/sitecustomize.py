"""Writes down which of the project's code a benchmark runs.

`bench.py` puts this folder on PYTHONPATH, so Python loads this module at the start of every process
of a benchmark, Ray's workers included. Each entry is written at once, since some get killed.

An entry is `PATH:` for a file that was imported, and `PATH:NAME` for a function that was called.
To see the calls, a line is added to the top of each function as its file is imported. A benchmark
that is timed runs the code untouched instead, and gets `PATH:*`, which stands for the whole file.
"""

import ast
import builtins
import os
from collections.abc import Iterator
from functools import cache
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType

ROOT = Path(__file__).resolve().parents[3]
SOURCE_FOLDERS = ("cglo_dist", "simulators", "workflows")
WHOLE_FILE = "*"
MAIN_LOG, WORKERS_LOG = "main.log", "workers.log"  # the script's own process, and all the others

Function = ast.FunctionDef | ast.AsyncFunctionDef


def functions_in(scope: ast.Module | ast.ClassDef) -> Iterator[tuple[str, Function]]:
    """Functions and methods, with names such as `Search.ask`. Inner functions are part of these."""
    for node in scope.body:
        if isinstance(node, Function):
            yield node.name, node
        elif isinstance(node, ast.ClassDef):
            yield from ((f"{node.name}.{name}", each) for name, each in functions_in(node))


def start_recording(folder: Path, is_timed: bool, is_main: bool) -> None:
    usual_code = SourceFileLoader.get_code
    ours = tuple(f"{ROOT / name}{os.sep}" for name in SOURCE_FOLDERS)
    # Opened once: a study reacts to each opening of a file, by running code that would be noted.
    log_file = folder / (MAIN_LOG if is_main else WORKERS_LOG)
    log = os.open(log_file, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o644)

    @cache
    def note(entry: str) -> None:
        os.write(log, f"{entry}\n".encode())

    def get_code(loader: SourceFileLoader, module: str) -> CodeType | None:
        file = os.path.realpath(loader.path)
        if not file.startswith(ours):
            return usual_code(loader, module)
        path = Path(file).relative_to(ROOT).as_posix()
        if is_timed:
            note(f"{path}:{WHOLE_FILE}")
            return usual_code(loader, module)
        note(f"{path}:")
        tree = ast.parse(loader.get_data(file))
        for name, function in functions_in(tree):
            [call] = ast.parse(f"__ran__('{path}:{name}')").body
            ast.increment_lineno(call, function.lineno - 1)
            function.body.insert(ast.get_docstring(function) is not None, call)
        return compile(tree, loader.path, "exec", dont_inherit=True)

    vars(builtins)["__ran__"] = note
    SourceFileLoader.get_code = get_code  # type: ignore[method-assign,assignment]


if __name__ == "sitecustomize":
    start_recording(
        Path(os.environ["BENCH_RESULTS"]),
        is_timed=os.environ["BENCH_TIMED"] == "True",
        is_main=os.environ["BENCH_PID"] == str(os.getppid()),
    )
