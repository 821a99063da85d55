"""What has been released must keep working. `public_interface.txt` records it, a fact per line.

A released line is never removed or changed. It may cease to hold only if CHANGELOG.md names it, in
a table of what "Was" and the "Upgrade". This appends the lines of a new name or option:

    python tests/test_public_interface.py
"""

import dataclasses
import inspect
import re
import sys
import tomllib
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import typer.main

import cglo_dist
from cglo_workflows.cli.app import app
from cglo_workflows.inputs import study_keys

ROOT = Path(__file__).parent.parent
RECORD = Path(__file__).with_name("public_interface.txt")

# Each exports its `__all__`.
PACKAGES = [
    "cglo_dist",
    "cglo_workflows.compare",
    "cglo_workflows.conflicts",
    "cglo_simulators.maritime",
    "cglo_simulators.maritime.readers",
]
NAMES = {
    "cglo_dist.errors": ["ClusterError", "Interrupted", "SimulatorError", "StudyError"],
    "cglo_dist.integrations.optuna": ["CGLOSampler"],
    "cglo_dist.integrations.simopt": ["CGLOSolver"],
    "cglo_simulators.functions": ["sun", "sun_mean", "wave", "wave_mean"],
    "cglo_simulators.simopt": ["SimOptProblem"],
}
# SimOpt has no release for Python 3.14.
ABSENT = ("cglo_dist.integrations.simopt",) if sys.version_info >= (3, 14) else ()
# Classes that users are handed and never import. They may move, but their members may not.
UNEXPORTED = {
    "cglo_dist.asking.job": ["Job"],
    "cglo_dist.model.aglgp": ["Prediction"],
    "cglo_dist.result": ["Limit", "Member", "Replications", "RunnerUp"],
    "cglo_dist.session": ["Session"],
}
NEVER_CONSTRUCTED = {
    "Comparison",
    "NoGoAreas",
    "Outcome",
    "Recording",
    "Result",
    "Scenario",
    "Ship",
}
# Fields that only our own code uses.
PRIVATE = {
    "NoGoAreas": ["polygons"],
    "Outcome": ["marks", "exposure_s", "unchecked_rules", "water"],
    "Scenario": ["threat", "recorded", "origin"],
    "Scene": ["plane", "fairway"],
    "Ship": ["vessel", "plan", "status", "appears", "domain", "straying", "passage"],
    "Study": ["target"],
}
METHODS = {
    "AGLGP": ["fit", "predict", "predict_one_stage", "leave_one_out", "inducing_points_"],
    "Comparison": ["best", "summary", "runs", "tests", "curves", "plot", "to_json", "write"],
    "ConflictSimulator": ["batch", "estimate"],
    "NoGoAreas": ["read"],
    "Optimizer": ["ask", "tell", "done", "result"],
    "Recording": ["between"],
    "Result": ["to_json"],
    "Session": ["run", "replicate"],
    "Ship": ["steady"],
    "SimOptProblem": ["allows", "space"],
    "Simulator": ["locate", "setup", "resources", "files"],
}


def exported() -> Iterator[tuple[str, str]]:
    for module, names in ({name: import_module(name).__all__ for name in PACKAGES} | NAMES).items():
        yield from ((module, name) for name in names if module not in ABSENT)


def parameters(label: str, function: Any) -> Iterator[str]:
    hidden = ["self", *PRIVATE.get(function.__name__, ())]
    given = [p for p in inspect.signature(function).parameters.values() if p.name not in hidden]
    for position, parameter in enumerate(given):
        if parameter.kind is parameter.VAR_KEYWORD:
            yield f"{label}(**)"
            continue
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        place = "" if parameter.kind is parameter.KEYWORD_ONLY else f" at {position}"
        yield f"{label}({parameter.name}{default}){place}"


def members(label: str, kind: type) -> Iterator[str]:
    if dataclasses.is_dataclass(kind):
        names = [f.name for f in dataclasses.fields(kind) if f.name[0] != "_"]
        yield from (f"{label}.{n}" for n in names if n not in PRIVATE.get(kind.__name__, ()))
    for name in METHODS.get(kind.__name__, ()):
        member = getattr(kind, name)
        yield f"{label}.{name}"
        if callable(member):
            yield from parameters(f"{label}.{name}", member)


def python_facts() -> Iterator[str]:
    for module, name in exported():
        label, value = f"{module}.{name}", getattr(import_module(module), name)
        yield label
        if inspect.isclass(value) and issubclass(value, Exception):
            yield f"{label} derives from {value.__base__.__name__}"
            continue
        if name not in NEVER_CONSTRUCTED:
            yield from parameters(label, value)
        if inspect.isclass(value):
            yield from members(label, value)
    for module, names in UNEXPORTED.items():
        for name in names:
            yield from members(name, getattr(import_module(module), name))


def command_facts() -> Iterator[str]:
    program = typer.main.get_command(app)
    commands = {f"cglo {name}": command for name, command in program.commands.items()}
    for label, command in ({"cglo": program} | commands).items():
        for option in command.params:
            many = " ..." if option.multiple or option.nargs == -1 else ""
            needed = " (required)" if option.required else ""
            if option.param_type_name == "argument":
                yield f"{label} {option.metavar or option.name}{many}{needed}"
                continue
            value = "" if option.is_flag else " VALUE"
            for flag in (*option.opts, *option.secondary_opts):
                yield f"{label} {flag}{value}{many}{needed}"


def study_file_facts() -> Iterator[str]:
    tables = {
        "": study_keys.StudyKeys.model_fields,
        "command.": study_keys.CommandKeys.model_fields,
        "variables.NAME.": study_keys.VariableKeys.model_fields,
        "limits.NAME.": study_keys.LimitKeys.model_fields,
    }
    yield from (f"study.toml {table}{key}" for table, keys in tables.items() for key in keys)


def current() -> list[str]:
    return list(dict.fromkeys([*python_facts(), *command_facts(), *study_file_facts()]))


def recorded() -> list[str]:
    return RECORD.read_text().splitlines()


def as_named(fact: str) -> str:
    """As the changelog writes it: `minimize(seed=None)`, `Result.x` or `cglo run --seed`."""
    fact = re.sub(r"^cglo_[\w.]*?\.(?=\w+(?:\(| |$)|[A-Z])", "", fact)
    return re.sub(r"( at \d+| VALUE| \.\.\.| \(required\))+$", "", fact)


def announced(changelog: str) -> set[str]:
    """The names in the "Was" column of the changelog, in the rows that give an upgrade step."""
    tables = re.findall(r"^\| Was \| Upgrade \|\n((?:\|.*\n?)+)", changelog, re.MULTILINE)
    cells = re.findall(r"^\|(.*?)\| *[^|\s]", "".join(tables), re.MULTILINE)
    return set(re.findall(r"`(.+?)`", "".join(cells)))


def unannounced(gone: set[str], changelog: str) -> list[str]:
    """A name that has gone altogether takes its members and parameters with it."""
    names = announced(changelog)
    named = {fact for fact in gone if as_named(fact) in names}
    owners = tuple(fact + joint for fact in named for joint in ".( ")
    return sorted(fact for fact in gone - named if not fact.startswith(owners))


def test_nothing_released_has_gone_or_changed_unless_the_changelog_names_it():
    gone = {fact for fact in set(recorded()) - set(current()) if not fact.startswith(ABSENT)}
    changelog = (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")
    assert [as_named(fact) for fact in unannounced(gone, changelog)] == []


def test_the_changelog_allows_the_changes_that_it_names_and_no_other():
    changelog = """A mention of `minimize(seed=None)` is not enough.

| Was | Upgrade |
|---|---|
| `minimize(width=None)`, `cglo run --width` | Use `Result.fun`. |
| `KG`, `Result.x`, `study.toml command.env` | Do without. |
| `Study` | Do without. |
| `cglo run --seed` | |
"""
    allowed = {
        "cglo_dist.minimize(width=None) at 3",
        "cglo run --width VALUE",
        "cglo_dist.KG",
        "cglo_dist.KG(logit=False)",
        "cglo_dist.KG.logit",
        "cglo_dist.Result.x",
        "study.toml command.env",
    }
    refused = {
        "cglo_dist.minimize(seed=None)",
        "cglo_dist.maximize(width=None)",
        "cglo ask --width VALUE",
        "cglo_dist.Result.fun",
        "cglo_dist.Study(budget=None)",  # Study itself has not gone
        "cglo run --seed VALUE",
    }
    assert unannounced(allowed | refused, changelog) == sorted(refused)


def test_everything_public_is_recorded():
    assert sorted(set(current()) - set(recorded())) == [], f"Run `python {__file__}`."


def test_every_public_name_is_in_the_manual_and_has_a_docstring():
    text = "\n".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    for module, name in exported():
        assert re.search(rf"\b{name}\b", text), f"No page of docs/ has {module}.{name}."
        assert getattr(import_module(module), name).__doc__, f"{module}.{name} has no docstring."


def test_the_package_and_its_wheel_have_one_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert cglo_dist.__version__ == project["version"]


if __name__ == "__main__":
    known = recorded()
    RECORD.write_text("".join(f"{fact}\n" for fact in dict.fromkeys([*known, *current()])))
