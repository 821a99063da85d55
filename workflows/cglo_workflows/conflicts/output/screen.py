"""The table of scenarios for a terminal."""

from __future__ import annotations

from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from cglo_dist.tables.text import one_line
from cglo_workflows.conflicts.outcome import Outcome
from cglo_workflows.conflicts.output import wording
from cglo_workflows.conflicts.output.advice import scenario_notes
from cglo_workflows.conflicts.output.orders import order

# Each pair shares a column, one above the other, where the terminal is narrow.
_HEADINGS = (
    ("Scenario", "Encounter"),
    ("Planned risk", "Result"),
    ("New risk", "95% interval"),
    ("Route", "Speeds"),
    ("CPA nm", "Delay"),
)
_VOYAGE_HEADINGS = (
    ("Scenario", "Encounter"),
    ("Advice m", "Result"),
    ("Holding on m", "Master m"),
    ("Delay", "Off plan m"),
)
_LEGEND = "Route: side and angles at A and B. CPA: closest approach, planned → new."
_STYLES = {"resolved": "green", "reduced": "yellow", "no route helps": "red", "failed": "red"}


def print_table(outcomes: Sequence[Outcome], console: Console | None = None) -> None:
    """Print a row for each scenario, its order, why it is not resolved, and the cautions."""
    console = console or Console()

    def shown(text: str, style: str = "") -> Text:
        """As `Text`, brackets in a ship's name are not taken for markup."""
        text = one_line(text)
        if console.options.ascii_only:
            text = text.replace("°", "").replace("→", "->")
        return Text(text.encode(console.encoding, "replace").decode(console.encoding), style)

    def say(text: str, style: str = "") -> None:
        console.print(shown(text, style), soft_wrap=True)

    for renewed, headings, cells in (
        (True, _VOYAGE_HEADINGS, _voyage_cells),
        (False, _HEADINGS, _cells),
    ):
        if listed := [outcome for outcome in outcomes if outcome.renewed == renewed]:
            rows = [[tuple(shown(cell, "bold") for cell in pair) for pair in headings]]
            for outcome in listed:
                rows.append([tuple(map(shown, pair)) for pair in cells(outcome)])
                style = _STYLES.get(outcome.verdict, "")
                rows[-1][1][1].stylize("red" if wording.warnings(outcome) else style)
            console.print(_table(rows, console.width))
            say(wording.measure(listed) if renewed else _LEGEND, "dim")
            console.print()
    for outcome in outcomes:
        offer = [order(outcome), wording.rules(outcome)] if outcome.helps else []
        if outcome.verdict != "no conflict" and any(parts := [*offer, wording.remark(outcome)]):
            say(f"{outcome.id}: {' '.join(filter(None, parts))}")
        for number, member in enumerate(outcome.front, 1):
            late = wording.minutes(member.delay_s, signed=True)
            size = f"{wording.miles(member.off_plan_m)} nm off, {late}"
            lead = (
                f"Passing {wording.passed(member.replay)} m"
                if member.renewed
                else f"Risk {wording.risk(member.risk)}"
            )
            say(f"  {number}. {lead}, {size}. {order(member) or ''}")
    for note, ids in _notes(outcomes).items():
        say(note if len(ids) == len(outcomes) else f"{', '.join(ids)}: {note}")
    say(wording.summary(outcomes), "bold")
    for caution in wording.cautions(outcomes) if outcomes else []:
        say(caution)


def _voyage_cells(outcome: Outcome) -> list[tuple[str, str]]:
    off = wording.NOTHING if outcome.off_plan_m is None else f"{outcome.off_plan_m:.0f}"
    return [
        (outcome.id, outcome.encounter or wording.NOTHING),
        (wording.passed(outcome.replay), wording.result(outcome)),
        (wording.passed(outcome.holding_on), wording.passed(outcome.master)),
        (wording.minutes(outcome.delay_s, signed=True), off),
    ]


def _cells(outcome: Outcome) -> list[tuple[str, str]]:
    route, closest = outcome.route, wording.miles(outcome.planned_closest)
    return [
        (outcome.id, outcome.encounter or wording.NOTHING),
        (wording.risk(outcome.planned_risk), wording.result(outcome).replace(", ", ",")),
        (wording.risk(outcome.risk), wording.interval(outcome.interval)),
        (wording.turns(route), wording.speeds(route)) if route else (wording.NOTHING, ""),
        (
            f"{closest}→{wording.miles(outcome.closest)}" if route else closest,
            wording.minutes(outcome.delay_s, signed=True) if route else "",
        ),
    ]


def _table(rows: list[list[tuple[Text, ...]]], width: int) -> Table:
    flat = [[cell for pair in row for cell in pair] for row in rows]
    needed = sum(max(map(len, column)) + 2 for column in zip(*flat, strict=True))
    stacked = [[Text("\n").join(pair) for pair in row] for row in rows]
    headings, *body = flat if needed <= width else stacked
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1 if needed <= width else 0))
    table.collapse_padding, table.pad_edge = True, False
    for at, heading in enumerate(headings):
        table.add_column(heading, overflow="fold", no_wrap=at > 0 and width >= 80)
    for row in body:
        table.add_row(*row)
    return table


def _notes(outcomes: Sequence[Outcome]) -> dict[str, list[str]]:
    ids: dict[str, list[str]] = {}
    for outcome in outcomes:
        for note in scenario_notes(outcome):
            ids.setdefault(note, []).append(outcome.id)
    return ids
