"""`cglo conflicts`: find the ships that are heading into a conflict, and a route for each."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cglo_workflows.cli import options
from cglo_workflows.cli.errors import FAILED, INTERRUPTED
from cglo_workflows.cli.output import new_folder, print_json, say, stdout_reserved
from cglo_workflows.inputs.notation import optional_duration, parse_duration

if TYPE_CHECKING:
    from cglo_workflows.conflicts.outcome import Outcome

_TRAFFIC, _FILES, _ROUTES, _MODEL = "Traffic", "Reading files", "Routes", "Risk model"
_READING_NEWS_SECONDS = 5.0


def _option(name: str, metavar: str | None, panel: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel=panel)


def conflicts(
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FILE]...",
            help="AIS as CSV, NMEA or Parquet, Traffic Situation JSON, or folders of them. "
            "Default: a synthetic strait.",
            show_default=False,
        ),
    ] = None,
    scenarios: Annotated[
        int | None,
        _option("--scenarios", "N", _TRAFFIC, "The most to solve. Default: 10 from each source."),
    ] = None,
    ship: Annotated[
        str | None, _option("--ship", "MMSI|NAME", _TRAFFIC, "Route only this ship.")
    ] = None,
    moment: Annotated[
        str | None,
        _option("--time", "TIME", _TRAFFIC, "Decide at this moment, as '2020-06-30 00:20' (UTC)."),
    ] = None,
    area: Annotated[
        str | None, _option("--area", "W,S,E,N", _TRAFFIC, "Route only ships within this box.")
    ] = None,
    shifted: Annotated[
        bool,
        _option(
            "--shifted",
            None,
            _TRAFFIC,
            "Make collision courses: sail recorded tracks at other times.",
        ),
    ] = False,
    column: Annotated[
        list[str] | None,
        _option("--column", "FIELD=NAME", _FILES, "A column's name, such as 'mmsi=Ship id'."),
    ] = None,
    encoding: Annotated[
        str | None, _option("--encoding", "NAME", _FILES, "The text's encoding, such as cp1251.")
    ] = None,
    decimal: Annotated[
        str | None, _option("--decimal", "MARK", _FILES, "The decimal mark: . or ,")
    ] = None,
    dates: Annotated[
        str | None, _option("--dates", "ORDER", _FILES, "dmy, mdy, ymd, or plain seconds.")
    ] = None,
    max_delay: Annotated[
        str, _option("--max-delay", "TIME", _ROUTES, "How late a route may be, or none.")
    ] = "5m",
    starboard_only: Annotated[
        bool, _option("--starboard-only", None, _ROUTES, "Leave the plan to starboard only.")
    ] = False,
    no_go: Annotated[
        Path | None, _option("--no-go", "FILE", _ROUTES, "GeoJSON polygons to stay out of.")
    ] = None,
    water: Annotated[
        Path | None,
        _option(
            "--water", "FILE", _ROUTES, "GeoJSON polygons to stay in. Default: the AIS tracks."
        ),
    ] = None,
    margin: Annotated[
        float | None,
        _option("--margin", "METRES", _ROUTES, "Keep so far from the edge of the water."),
    ] = None,
    risk_target: Annotated[
        float | None,
        _option(
            "--risk-target", "P", _ROUTES, "What is safe enough. Default: 1% of the plan's risk."
        ),
    ] = None,
    speed_up: Annotated[
        bool, _option("--speed-up", None, _ROUTES, "Allow more than the planned speed.")
    ] = False,
    paper: Annotated[
        bool,
        _option("--paper", None, _ROUTES, "The paper's problem: instant turns, the risk alone."),
    ] = False,
    front: Annotated[
        bool, _option("--front", None, _ROUTES, "Several routes, from the safest to the smallest.")
    ] = False,
    look_ahead: Annotated[
        str, _option("--look-ahead", "TIME", _MODEL, "How far ahead a conflict is looked for.")
    ] = "10m",
    domain_lengths: Annotated[
        float, _option("--domain-lengths", "N", _MODEL, "The domain's radius, in ship lengths.")
    ] = 2.0,
    domain_floor: Annotated[
        float, _option("--domain-floor", "METRES", _MODEL, "The least radius of a domain.")
    ] = 100.0,
    give_way: Annotated[
        float,
        _option("--give-way", "P", _MODEL, "How likely a ship is to give way when it should."),
    ] = 0.5,
    fit_noise: Annotated[
        bool | None,
        _option(
            "--fit-noise/--no-fit-noise",
            None,
            _MODEL,
            "Fit noise, turns and stops to the AIS tracks. Default: if there are enough.",
        ),
    ] = None,
    budget: Annotated[
        int | None,
        _option("--budget", "N", "Search", "Replications for each scenario. Default: 4000."),
    ] = None,
    time_limit: Annotated[
        str | None,
        _option("--time-limit", "TIME", "Search", "The longest to search each, such as 5m."),
    ] = None,
    seed: options.Seed = None,
    method: options.Method = None,
    width: options.Width = None,
    workers: options.Workers = None,
    address: options.Address = None,
    out: options.Out = None,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Find ships that are heading into a conflict, and an evasive route for each.

    The risk is a model's figure for ranking routes. This is no certified aid to navigation.

    Example: cglo conflicts traffic.csv --scenarios 30
    """
    with stdout_reserved():
        from cglo_dist.study import study_folder
        from cglo_simulators.maritime import Behaviour, Rules
        from cglo_simulators.maritime.readers.options import ReadOptions, parse_columns
        from cglo_workflows.conflicts import finding, solve_scenarios
        from cglo_workflows.conflicts.effort import Effort
        from cglo_workflows.conflicts.folder import check_folder
        from cglo_workflows.conflicts.request import Request
        from cglo_workflows.conflicts.selection import Selection

        limit = optional_duration(time_limit, "--time-limit")
        effort: dict[str, Any] = {"budget": budget, "time_limit": limit, "width": width}
        effort |= {"method": method or "cglo", "front": front}
        folder = study_folder(out or new_folder("conflicts"))
        # Mistakes in these should not wait for a file of gigabytes to be read.
        Effort.checked(**effort)
        check_folder(folder)
        request = Request(
            files or (),
            scenarios,
            Selection.parse(ship, moment, area),
            Rules(
                look_ahead=parse_duration(look_ahead, "--look-ahead"),
                max_delay=_delay(max_delay),
                domain_lengths=domain_lengths,
                domain_floor=domain_floor,
                starboard_only=starboard_only,
                speed_up=speed_up,
                risk_target=risk_target,
                margin=margin,
                paper=paper,
            ),
            Behaviour(give_way=give_way),
            fit_noise,
            finding.read_areas(no_go),
            finding.read_areas(water),
            ReadOptions(
                columns=parse_columns(column or []), encoding=encoding, decimal=decimal, dates=dates
            ),
            shifted,
        )
        survey = finding.survey(request, None if quiet else _reading_news())
        for note in survey.notes:
            say(note)
        pool: dict[str, Any] = {"workers": workers, "address": address, "progress": not quiet}
        outcomes = solve_scenarios(survey, seed=seed, out=folder, **effort, **pool)
    _finish(outcomes, survey.notes, folder, as_json)


def _delay(text: str) -> float | None:
    if text.strip().lower() == "none":
        return None
    try:
        return parse_duration(text, "--max-delay")
    except ValueError as error:
        raise ValueError(f"{error} For no limit, write none.") from None


def _reading_news() -> Callable[[int], None]:
    due = time.monotonic() + _READING_NEWS_SECONDS

    def tell(reports: int) -> None:
        nonlocal due
        if time.monotonic() > due:
            say(f"Reading: {reports:,} reports so far")
            due = time.monotonic() + _READING_NEWS_SECONDS

    return tell


def _finish(
    outcomes: Sequence["Outcome"], notes: Sequence[str], folder: Path, as_json: bool
) -> None:
    from rich.console import Console

    from cglo_workflows.cli.answer import shorter
    from cglo_workflows.conflicts.output import print_table, to_json

    if as_json:
        print_json(to_json(outcomes, notes))
    else:
        print_table(outcomes, Console())
    say(f"Charts, routes and tables: {shorter(folder / 'conflicts.html')} and beside it")
    verdicts = {outcome.verdict for outcome in outcomes}
    if verdicts & {"unfinished", "failed"}:
        say(f"To continue, repeat the command with --out {shorter(folder)}")
        raise typer.Exit(INTERRUPTED if "unfinished" in verdicts else FAILED)
