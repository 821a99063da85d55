"""The `Command` class: which program to run, and which of the user's files go with it."""

import hashlib
import os
import shutil
import sys
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any, get_args

import numpy as np

from cglo_dist.problem.space import Space
from cglo_dist.simulation.command.files import (
    MOST_BYTES,
    SCRIPT_SUFFIXES,
    CaseFiles,
    File,
    Template,
)
from cglo_dist.simulation.command.outcome import CommandError, read_outcome
from cglo_dist.simulation.command.placeholders import check_placeholders, fill, values_of
from cglo_dist.simulation.command.process import run_program, scratch_folder, sweep_scratch_folders
from cglo_dist.simulation.context import CONTEXT, Keep
from cglo_dist.simulation.masking import remember_secrets
from cglo_dist.simulation.simulator import plain_seed

PathText = str | os.PathLike[str]


class Command:
    """A simulator that runs an external program once per replication, without a shell.

    Each run has an empty scratch folder as its working directory. `{name}` stands for a variable,
    `{seed}` for the replication's seed and `{python}` for the worker's Python.

    Args:
        arguments: The program and its arguments. Files that they name travel with the command.
        templates: Input files to write for each run, as {name to write: template's path}.
        files: Further files or folders to copy into the scratch folder.
        output: The file in which the program leaves its result. Without it, the result is the
            last line that it prints. Either is one number, or a JSON object of named numbers.
        env: Environment variables to add. Their values may hold placeholders.
        resources: What one run needs, such as {"CPU": 4}.
        folder: Where relative paths start. By default, the current directory.
        keep: The scratch folders to keep in the study's folder: "none", those of the runs that
            "failed", those of the runs at the "answer", or "all".

    Example:
        >>> Command(["./queue", "--staff", "{staff}", "--seed", "{seed}"])  # doctest: +SKIP
    """

    def __init__(
        self,
        arguments: Sequence[PathText | float],
        *,
        templates: Mapping[str, PathText] | None = None,
        files: Sequence[PathText] = (),
        output: str | None = None,
        env: Mapping[str, str] | None = None,
        resources: Mapping[str, float] | None = None,
        folder: PathText = ".",
        keep: Keep = "none",
    ) -> None:
        if keep not in get_args(Keep):
            raise ValueError(f"keep must be 'none', 'failed', 'answer' or 'all', not {keep!r}.")
        if isinstance(arguments, str | bytes | os.PathLike) or not arguments:
            raise TypeError(
                f"Command takes a list of a program and its arguments, such as "
                f"['./model', '{{rate}}', '{{seed}}'], not {arguments!r}. No shell is used."
            )
        if isinstance(files, str | os.PathLike):
            files = [files]
        if not isinstance(templates, Mapping | None):
            raise TypeError(
                f"templates is a dict such as {{'input.txt': 'input.template'}}, not {templates!r}."
            )
        self.arguments = [str(argument) for argument in arguments]
        self.output = None if output is None else _inner_name(output, "output")
        self.env = {str(name): str(value) for name, value in (env or {}).items()}
        self.resources = dict(resources or {})
        self.keep = keep
        home = self._home = Path(folder).absolute()
        self._case = CaseFiles()
        self._templates = {
            _inner_name(name, "a template's name"): Template(self._case.read(home / path))
            for name, path in (templates or {}).items()
        }
        # The program and its scripts, by position among the arguments.
        self._programs: dict[int, File] = {}
        for path in files:
            self._add_input(Path(path), home)
        for position in range(len(self.arguments)):
            self._note_argument(position, home)

    def __repr__(self) -> str:
        return f"Command({self.arguments!r})"

    @property
    def folder(self) -> str:
        """Where its relative paths start."""
        return os.path.normpath(self._home)

    def texts(self) -> list[str]:
        """Every text in which placeholders are filled."""
        templates = (template.text for template in self._templates.values())
        return [*self.arguments, *self.env.values(), *templates]

    def carried(self) -> list[str]:
        """The paths of the files that were read when it was made."""
        return [file.origin for file in (*self._programs.values(), *self._case.files.values())]

    def check(self, space: Space) -> None:
        """Raise ValueError, before anything runs, if the placeholders do not fit the space."""
        check_placeholders(self.texts(), space)
        for template in self._templates.values():
            for name, variable in space.variables.items():
                if f"{{{name}" in template.text:
                    template.encoded(str(values_of(variable)[0]))

    def setup(self) -> None:
        sweep_scratch_folders()

    def fingerprint(self) -> str:
        """Changes with the arguments and the files' contents, but not if the folder is moved."""
        parts = [
            [_digest(self._programs[n].content) if n in self._programs else argument]
            for n, argument in enumerate(self.arguments)
        ]
        parts += [[name, _digest(file.content)] for name, file in sorted(self._case.files.items())]
        templates = [(name, _plain_text(each.text)) for name, each in self._templates.items()]
        described = (parts, sorted(templates), sorted(self.env.items()), self.output)
        return _digest(repr(described).encode())

    def __call__(self, x: Any, rng: np.random.Generator) -> Any:
        values = _values(x, seed=plain_seed(rng))
        arguments = [fill(argument, values) for argument in self.arguments]
        environment = {name: fill(value, values) for name, value in self.env.items()}
        remember_secrets(environment)
        program = Path(self.arguments[max(self._programs, default=0)]).name
        here = CONTEXT.get()
        kept = here and here.run_folder(self.keep)
        with nullcontext(kept) if kept else scratch_folder() as scratch:
            self._case.write(scratch, except_for=self._templates)
            for name, template in self._templates.items():
                template.write(scratch / name, fill(template.text, values))
            for position, file in self._programs.items():
                # A program runs where it lies if it can, since it may load its neighbours.
                copy = scratch / Path(file.origin).name
                arguments[position] = file.origin if file.is_in_place() else file.write(copy)
            try:
                finished = run_program(arguments, scratch, environment)
            except OSError as error:
                raise CommandError(
                    f"{arguments[0]} could not be started: {error.strerror}. It must be installed "
                    "on every node, and a script needs a first line such as #!/bin/sh."
                ) from None
            if here is not None:
                here.log(finished.said(ends_with_result=self.output is None))
            return read_outcome(program, finished, scratch / self.output if self.output else None)

    def _note_argument(self, position: int, home: Path) -> None:
        """Take along the file that an argument names, if it names one."""
        argument = self.arguments[position]
        if position == 0:
            self._note_program(argument, home)
            return
        path = Path(argument.partition("=")[2] if argument.startswith("-") else argument)
        if str(path) in (self.output, *self._templates) or not os.path.isfile(home / path):
            return
        if path.suffix.lower() in SCRIPT_SUFFIXES and not argument.startswith("-"):
            self._programs[position] = self._case.read(home / path)
        elif ".." in path.parts:
            self.arguments[position] = argument.replace(str(path), str(home / path))
        elif not path.is_absolute():
            self._add_input(path, home)

    def _note_program(self, name: str, home: Path) -> None:
        """Check that the program can be run. A small one of the user's own is taken along."""
        path = home / name
        if ("{" in name and " " not in name) or (Path(name).name == name and shutil.which(name)):
            return
        if not path.is_file():
            remedy = "Check its path, or install it."
            if " " in name:
                remedy = "Give each argument as an entry of its own: no shell is used."
            raise ValueError(f"The program {name!r} is neither on PATH nor at {path}. {remedy}")
        if not os.access(path, os.X_OK):
            raise ValueError(
                f"{path} is not executable. Run chmod +x on it, or put its interpreter first."
            )
        installed = Path(name).is_absolute() and not path.is_relative_to(home)
        if installed or path.is_symlink() or path.stat().st_size > MOST_BYTES:
            self.arguments[0] = str(path)
        else:
            self._programs[0] = self._case.read(path)

    def _add_input(self, path: Path, home: Path) -> None:
        source = home / path
        name = Path(source.name) if path.is_absolute() or ".." in path.parts else path
        self._case.add(source, name, self.output)


def _values(x: Any, seed: int) -> dict[str, Any]:
    """The value of each placeholder for one run."""
    if not isinstance(x, Mapping):
        # An array holds integers as floats, and a program that expects 3 may refuse 3.0.
        x = {
            f"x{number}": int(v) if isinstance(v, float) and v.is_integer() and abs(v) < 1e16 else v
            for number, v in enumerate(x, 1)
        }
    return {"seed": seed, "python": sys.executable, **x}


def _inner_name(name: PathText, role: str) -> str:
    path = Path(name)
    if path.is_absolute() or ".." in path.parts or not path.parts:
        raise ValueError(
            f"{role} must be a name within the scratch folder, such as 'run.txt', not "
            f"{str(name)!r}: runs at the same time would overwrite each other's file."
        )
    return str(path)


def _plain_text(text: str) -> str:
    """The text without the line ends and byte-order mark that another editor may have changed."""
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
