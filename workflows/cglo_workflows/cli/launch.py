"""From a command's targets and flags to studies, which are run and then shown."""

import time
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cglo_workflows.cli.ending import finish, finish_all
from cglo_workflows.cli.output import folder_name, new_folder, stdout_reserved
from cglo_workflows.inputs.notation import Limits

if TYPE_CHECKING:
    from cglo_dist.problem.linear import Linear
    from cglo_dist.study import Study
    from cglo_workflows.inputs.targets import Target


@dataclass(frozen=True, kw_only=True)
class Request:
    """What the flags say. `arguments` are those of `Study`, with None where no flag gave one.

    `variables`, `limits`, `constraint` and `linear` add to a target's own. A `selection` must
    find alternatives, among the arguments or in its study file.
    """

    arguments: dict[str, Any]
    variables: dict[str, Any]
    limits: Limits
    constraint: str | None = None
    linear: list["Linear"] = field(default_factory=list)
    selection: bool = False
    out: Path | None
    workers: int | None
    address: str | None
    quiet: bool


def launch(targets: list[str], request: Request, as_json: bool) -> None:
    called = time.monotonic()
    with stdout_reserved():
        from cglo_dist import api
        from cglo_workflows.inputs.targets import load_target

        loaded = [load_target(text, request.variables, request.selection) for text in targets]
        loaded = [replace(target, linear=(*target.linear, *request.linear)) for target in loaded]
        folders = _folders(loaded, request.out)
        studies = [_study(each, request, out) for each, out in zip(loaded, folders, strict=True)]
        pool: dict[str, Any] = {
            "workers": _shared(loaded, "workers", request.workers),
            "address": _shared(loaded, "address", request.address),
            "progress": not request.quiet,
        }
        if len(studies) == 1:
            outcomes: list[Any] = [api.run_study(studies[0], called=called, **pool)]
        else:
            outcomes = api.run_studies(studies, **pool)
    if len(studies) == 1:
        finish(outcomes[0], as_json)
    else:
        finish_all([study.name for study in studies], outcomes, as_json)


def _study(target: "Target", request: Request, out: Path) -> "Study":
    """Flags override what the target says."""
    from cglo_dist.study import Study
    from cglo_workflows.inputs.references import absolute_reference
    from cglo_workflows.inputs.targets import with_constraint

    here, given, constraint = Path.cwd(), request.arguments | {"out": out}, request.constraint
    if constraint:
        target = with_constraint(target, constraint, here)
        constraint = absolute_reference(constraint, here)
    if isinstance(given["baseline"], dict) and isinstance(target.options.get("baseline"), dict):
        given["baseline"] = target.options["baseline"] | given["baseline"]  # flags may change a few
    arguments = target.arguments({**given, "limits": target.limits | request.limits})
    if request.selection and "alternatives" not in arguments:
        raise ValueError(
            "Give the alternatives as a table after the target, such as plans.csv, or as "
            "`alternatives` in the study file."
        )
    if "alternatives" in arguments and target.study_file is None:
        arguments["constraint"] = None  # a built-in problem's own is for a search
    if not {"budget", "time_limit"} & arguments.keys():
        raise ValueError(
            f"Say how long to search {target.name}: give --budget (replications), such as "
            "--budget 2000, or --time-limit, such as --time-limit 5m."
        )
    try:
        return Study(
            target.simulator,
            target.space,
            name=target.name,
            target={
                "reference": target.reference,
                "constraint": constraint,
                "variables": [] if "alternatives" in arguments else list(request.variables),
                "folder": str(here),
            },
            **arguments,
        )
    except (TypeError, ValueError) as error:
        if target.study_file is None:
            raise
        raise ValueError(f"{target.study_file.name}: {error}") from None


def _folders(targets: list["Target"], out: Path | None) -> list[Path]:
    """One folder for each study. Several share a parent, in which each goes by its name."""
    if len(targets) == 1:
        return [out or targets[0].options.get("out") or new_folder(targets[0].name)]
    parent = out or new_folder("studies")
    seen: Counter[str] = Counter()
    folders = []
    for target in targets:
        name = folder_name(target.name)
        seen[name.casefold()] += 1
        repeat = seen[name.casefold()]
        own = None if out else target.options.get("out")
        folders.append(own or parent / (name if repeat == 1 else f"{name}.{repeat}"))
    if shared := [folder for folder, count in Counter(folders).items() if count > 1]:
        raise ValueError(f"Several studies would write to {shared[0]}. Give each its own out.")
    return folders


def _shared(targets: list["Target"], name: str, flag: Any) -> Any:
    """A setting of the pool, which all the studies use."""
    stated = {target.options[name] for target in targets if name in target.options}
    if flag is None and len(stated) > 1:
        raise ValueError(
            f"The study files share one pool, but disagree on {name}: {sorted(stated)}. "
            f"Settle it with --{name}."
        )
    return next(iter(stated), None) if flag is None else flag
