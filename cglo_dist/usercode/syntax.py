"""Reads the user's source without its comments, docstrings and layout, which change no result."""

import ast
import importlib.util
import linecache
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from importlib.machinery import ModuleSpec, PathFinder
from types import CodeType

from cglo_dist.usercode.digests import code_digest

_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda)
_UNREADABLE = (OSError, SyntaxError, ValueError, RecursionError)


def nested(code: CodeType) -> Iterator[CodeType]:
    """The code, and that of every function, class and comprehension within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


def file_syntax(file: str) -> tuple[str, list[str]]:
    """A Python file in one standard layout, and the modules that it imports."""
    with suppress(*_UNREADABLE), open(file, "rb") as source:
        return _syntax(source.read())
    return "", []


@lru_cache(256)
def _syntax(source: bytes) -> tuple[str, list[str]]:
    tree = _parsed(source)
    return ast.unparse(tree), list(_imports(tree))


def function_syntax(code: CodeType) -> tuple[str, list[str]] | None:
    """A function's source in one standard layout, and the modules that it imports.

    None if there is no source, or if it has been edited since the function was loaded.
    """
    linecache.checkcache(code.co_filename)
    node = _functions("".join(linecache.getlines(code.co_filename))).get(code_digest(code))
    return None if node is None else (ast.unparse(node), list(_imports(node)))


@lru_cache(256)
def _functions(source: str) -> dict[str, ast.AST]:
    """Each function in the source, by the digest of what it compiles to."""
    try:
        tree, compiled = _parsed(source, whole=True), compile(source, "", "exec", dont_inherit=True)
    except _UNREADABLE:
        return {}
    starting_at = defaultdict(list)
    for node in ast.walk(tree):
        if isinstance(node, _FUNCTIONS):
            first = min(each.lineno for each in (node, *getattr(node, "decorator_list", ())))
            starting_at[first, getattr(node, "name", "<lambda>")].append(node)
    return {
        code_digest(code): nodes[0]
        for code in nested(compiled)
        if len(nodes := starting_at[code.co_firstlineno, code.co_name]) == 1
    }


def _parsed(source: str | bytes, whole: bool = False) -> ast.Module:
    """The syntax tree without docstrings. Unless `whole`, it lacks the `__main__` block too."""
    tree = ast.parse(source)
    for node in ast.walk(tree):
        has_text = isinstance(node, ast.Module | ast.FunctionDef | ast.ClassDef)
        if has_text and ast.get_docstring(node) is not None:  # type: ignore[arg-type]
            del node.body[0]  # type: ignore[attr-defined]
    if not whole:
        tree.body = [node for node in tree.body if not _is_script_part(node)]
    return tree


def _is_script_part(node: ast.stmt) -> bool:
    is_test = isinstance(node, ast.If) and not node.orelse
    return is_test and ast.unparse(node.test) == "__name__ == '__main__'"  # type: ignore[attr-defined]


def _imports(tree: ast.AST) -> Iterator[str]:
    """The modules that the code may import.

    A relative name keeps its dots. A name that is imported from a package is listed too, since it
    may be a module.
    """
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield (module := "." * node.level + (node.module or ""))
            yield from (f"{module}{'.' if node.module else ''}{each.name}" for each in node.names)


def find_module(
    name: str, package: str | None = None, search_path: Sequence[str] | None = None
) -> ModuleSpec | None:
    """Where a module would be found, without importing it or its parents."""
    spec, whole = None, ""
    with suppress(ImportError, ValueError, KeyError):
        for part in (whole := importlib.util.resolve_name(name, package)).split("."):
            if search_path == [] or (spec := PathFinder.find_spec(part, search_path)) is None:
                return None
            search_path = [*(spec.submodule_search_locations or ())]
    if spec is not None:
        spec.name, spec.origin = whole, spec.origin and os.path.abspath(spec.origin)
    return spec
