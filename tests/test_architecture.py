"""Imports run one way. Those inside functions or under TYPE_CHECKING count like any other."""

import ast
from collections.abc import Iterator
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent

# In both lists an entry may import only itself and what comes after it.
PACKAGES = ["workflows/cglo_workflows", "simulators/cglo_simulators", "cglo_dist"]
LAYERS = [
    "api",
    "integrations",
    "asking",
    "explaining",
    "session",
    "report",
    "explanation",
    "initial",
    "runtime",
    "usercode",
    "driver",
    "storage",
    "study",
    "search",
    "model",
    "result",
    "simulation",
    "tables",
    "problem",
    "errors",
    "arrays",
    "version",
]
RUNTIME = ["ray", "caller", "controller", "worker", "messages", "tasks", "threads"]


def source_files() -> Iterator[tuple[str, Path]]:
    for package in (ROOT / name for name in PACKAGES):
        for path in sorted(package.rglob("*.py")):
            parts = path.relative_to(package.parent).with_suffix("").parts
            yield ".".join(parts).removesuffix(".__init__"), path


FILES = dict(source_files())


def imported_by(path: Path) -> Iterator[str]:
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path}:{node.lineno} must import by the full name"
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                yield name if name in FILES else node.module


@pytest.fixture(scope="module")
def imports() -> dict[str, set[str]]:
    return {module: set(imported_by(path)) for module, path in FILES.items()}


def upward(imports: dict[str, set[str]], order: list[str]) -> list[str]:
    """The imports by which a part of `order` reaches an earlier one."""

    def rank(module: str) -> int | None:
        return next((n for n, part in enumerate(order) if within(module, part)), None)

    return [
        f"{module} imports {name}"
        for module, names in imports.items()
        for name in sorted(names)
        if None not in (rank(module), rank(name)) and rank(name) < rank(module)
    ]


def within(module: str, package: str) -> bool:
    return f"{module}.".startswith(f"{package}.")


def test_packages_import_one_way(imports):
    assert upward(imports, [Path(package).name for package in PACKAGES]) == []


def test_every_part_of_the_optimizer_has_its_layer():
    parts = {module.split(".")[1] for module in FILES if module.startswith("cglo_dist.")}
    assert parts == set(LAYERS)


def test_layers_import_one_way(imports):
    assert upward(imports, [f"cglo_dist.{layer}" for layer in LAYERS]) == []


def test_the_runtimes_processes_import_one_way(imports):
    parts = {module.split(".")[2] for module in FILES if module.startswith("cglo_dist.runtime.")}
    assert parts == set(RUNTIME)
    assert upward(imports, [f"cglo_dist.runtime.{part}" for part in RUNTIME]) == []


def test_modules_form_no_cycle(imports):
    TopologicalSorter(imports).prepare()  # its CycleError names the modules


def test_only_one_folder_imports_ray(imports):
    users = {module for module, names in imports.items() if any(within(n, "ray") for n in names)}
    assert {".".join(module.split(".")[:3]) for module in users} == {"cglo_dist.runtime.ray"}


def test_the_model_the_search_and_the_driver_have_no_clock_threads_or_global_randomness(imports):
    impure = {"time", "datetime", "os", "random", "secrets", "socket", "subprocess", "threading"}
    found = {
        module: names & impure
        for module, names in imports.items()
        if any(within(module, f"cglo_dist.{part}") for part in ("model", "search", "driver"))
    }
    assert {module: names for module, names in found.items() if names} == {}
