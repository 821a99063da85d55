"""`cglo explain`: what matters around a study's answer."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from cglo_workflows.cli import options
from cglo_workflows.cli.output import print_json, show, stdout_reserved
from cglo_workflows.inputs.notation import parse_count

if TYPE_CHECKING:
    from cglo_dist.explanation.figures import Explanation


def explain(
    folder: options.Folder,
    within: Annotated[
        str | None,
        Option(
            "--within",
            metavar="AMOUNT",
            help="How much worse a safe setting may be, such as 0.5 or 2%.",
        ),
    ] = None,
    budget: Annotated[
        int | None,
        Option(
            "--budget",
            metavar="N",
            parser=parse_count,
            help="Replications that sharpen the figures, those of earlier calls included.",
        ),
    ] = None,
    target: options.MovedTarget = None,
    accept_changes: options.AcceptChanges = False,
    constraint: options.Constraint = None,
    workers: options.Workers = None,
    address: options.Address = None,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Say which variables matter around a study's answer, and how far each may move."""
    with stdout_reserved():
        from cglo_dist import explaining
        from cglo_dist.storage.plan import Plan
        from cglo_dist.study import study_folder
        from cglo_workflows.inputs.targets import find_again

        plan = Plan.read(study_folder(folder))
        given: dict[str, Any] = {}
        # The user's code is loaded only if it is needed.
        if budget or (plan.constraint is not None and (plan.target or target)):
            found, _ = find_again(plan.target or {}, plan.space, target, constraint)
            given = {
                "simulator": found.simulator,
                "constraint": found.constraint,
                "workers": found.options.get("workers") if workers is None else workers,
                "address": address or found.options.get("address"),
            }
        explanation = explaining.explain(
            folder,
            within,
            budget=budget or 0,
            progress=not quiet,
            accept_changes=accept_changes,
            **given,
        )
    if as_json:
        print_json(explanation.to_json())
    else:
        show(_describe(explanation))


def _describe(explanation: "Explanation") -> str:
    from cglo_dist.report.numbers import format_number, format_setting, printable
    from cglo_dist.report.rankings import effects, safe_text
    from cglo_workflows.cli.answer import aligned

    within = format_number(explanation.within, explanation.within / 10)
    table = [["Variable", "Answer", "Effect (95% interval)", f"Safe within {within}", ""]]
    for row in effects(explanation):
        each, variable = (
            explanation.variables[row.label],
            explanation.result.space.variables[row.label],
        )
        effect = "{} ({})".format(*row.figures) if row.interval else ""
        value, safe = format_setting(each.value, variable), safe_text(each.safe, variable)
        table.append([printable(row.label), value, effect, safe, row.verdict])
    lines = ["", "An effect is the most that the result worsens when that variable alone moves."]
    lines += [printable(note) for note in explanation.notes]
    if not explanation.replications:
        lines.append("--budget N spends new replications to narrow the intervals.")
    return "\n".join(aligned(table) + lines)
