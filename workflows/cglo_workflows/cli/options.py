"""Options that several commands share. `inputs.notation` parses those given as text."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cglo_workflows.inputs.notation import parse_count

TARGET_HELP = "model.py:function, package.module:function, study.toml, wave, sun or simopt:NAME."
PROBLEM, SEARCH, WORKERS, OUTPUT = "Problem", "Search", "Workers", "Output"

TargetText = Annotated[str, Argument(metavar="TARGET", help=TARGET_HELP, show_default=False)]
Folder = Annotated[Path, Argument(metavar="DIR", help="The study's folder.", show_default=False)]

Variables = Annotated[
    list[str] | None,
    Option(
        "--var",
        metavar="NAME=LOW:HIGH",
        help="A variable; repeat for each. "
        "Add :int, :log or :step=N. Also a,b,c or a,b,c:ordered, or a value.",
        rich_help_panel=PROBLEM,
    ),
]
Maximize = Annotated[
    bool | None,
    Option(
        "--maximize/--minimize",
        help="Seek the highest or the lowest mean. Default: the target's own, else the lowest.",
        show_default=False,
        rich_help_panel=PROBLEM,
    ),
]
Objective = Annotated[
    str | None,
    Option(
        "--objective",
        metavar="NAME",
        help="The output to optimize. Default: the first.",
        rich_help_panel=PROBLEM,
    ),
]
Objectives = Annotated[
    str | None,
    Option(
        "--objectives",
        metavar="NAME:min,NAME:max",
        help="Two or three outputs to trade off. The answer is a front.",
        rich_help_panel=PROBLEM,
    ),
]
Statistic = Annotated[
    str | None,
    Option(
        "--statistic",
        metavar="cvar:0.9",
        help="Optimize the mean of the worst tenth, or quantile:0.9, in place of the mean.",
        rich_help_panel=PROBLEM,
    ),
]
Limits = Annotated[
    list[str] | None,
    Option(
        "--limit",
        metavar="'NAME<=HIGH'",
        help="A limit on another output's mean. Also 'NAME>=LOW' or NAME=LOW:HIGH.",
        rich_help_panel=PROBLEM,
    ),
]
Constraint = Annotated[
    str | None,
    Option(
        "--constraint",
        metavar="FILE.py:FUNCTION",
        help="A function of x that says whether a point may be simulated.",
        rich_help_panel=PROBLEM,
    ),
]
Linear = Annotated[
    list[str] | None,
    Option(
        "--linear",
        metavar="'a + b = 1'",
        help="A linear constraint on the variables, with =, <= or >=. Repeat for each.",
        rich_help_panel=PROBLEM,
    ),
]
MovedTarget = Annotated[
    str | None,
    Option(
        "--target",
        metavar="TARGET",
        help="The simulator, if it has moved or the study was started from Python.",
    ),
]
AcceptChanges = Annotated[
    bool,
    Option(
        "--accept-changes",
        help="Go on although the simulator has changed since the stored results.",
        rich_help_panel=PROBLEM,
    ),
]
Initial = Annotated[
    Path | None,
    Option(
        "--initial",
        metavar="PATH",
        help="Starting points or earlier results: a table's file, or a study's folder.",
        rich_help_panel=PROBLEM,
    ),
]
FailureValue = Annotated[
    str | None,
    Option(
        "--failure-value",
        metavar="VALUE",
        help="A failed replication counts as this value. By output: cost=1e3,service=0.",
        rich_help_panel=PROBLEM,
    ),
]
Baseline = Annotated[
    list[str] | None,
    Option(
        "--baseline",
        metavar="NAME=VALUE",
        help="Today's setting, to start from and to beat; repeat for each variable.",
        rich_help_panel=PROBLEM,
    ),
]
Scenarios = Annotated[
    Path | None,
    Option(
        "--scenarios",
        metavar="FILE",
        help="A table of conditions that one setting must serve. A row's values join the "
        "variables. It may have a name and a weight column.",
        rich_help_panel=PROBLEM,
    ),
]
Over = Annotated[
    str | None,
    Option(
        "--over",
        metavar="mean|worst",
        help="Optimize the mean of the scenarios, or the worst of them. Default: mean.",
        rich_help_panel=PROBLEM,
    ),
]

Budget = Annotated[
    int | None,
    Option(
        "--budget",
        metavar="N",
        parser=parse_count,
        help="The most replications to run.",
        rich_help_panel=SEARCH,
    ),
]
TimeLimit = Annotated[
    str | None,
    Option(
        "--time-limit",
        metavar="TIME",
        help="The longest to run, such as 90s, 5m or 2h.",
        rich_help_panel=SEARCH,
    ),
]
StopAt = Annotated[
    float | None,
    Option(
        "--stop-at",
        metavar="VALUE",
        help="End the search once the best mean is credibly this good.",
        rich_help_panel=SEARCH,
    ),
]
Patience = Annotated[
    int | None,
    Option(
        "--patience",
        metavar="N",
        parser=parse_count,
        help="End the search after so many replications without progress.",
        rich_help_panel=SEARCH,
    ),
]
Seed = Annotated[
    int | None,
    Option("--seed", metavar="N", help="Makes the run repeatable.", rich_help_panel=SEARCH),
]
Method = Annotated[
    str | None,
    Option(
        "--method",
        metavar="NAME",
        help="cglo (the default), cglo-paper, tsso, etsso, eqi, kg, mq or random.",
        rich_help_panel=SEARCH,
    ),
]
Width = Annotated[
    int | None,
    Option(
        "--width",
        metavar="N",
        help="Points under way at once. Default: follows the budget and the workers.",
        rich_help_panel=SEARCH,
    ),
]
Ordered = Annotated[
    bool | None,
    Option(
        "--ordered/--unordered",
        help="Take results in order, so that the run repeats; or as they come, so that no worker "
        "waits. Default: in order if there is a seed.",
        show_default=False,
        rich_help_panel=SEARCH,
    ),
]

Workers = Annotated[
    int | None,
    Option(
        "--workers",
        metavar="N",
        help="Worker processes. Default: one per core. 0 runs in this process, without Ray.",
        rich_help_panel=WORKERS,
    ),
]
Address = Annotated[
    str | None,
    Option(
        "--address",
        metavar="HOST:PORT",
        help="A Ray cluster to join. Default: RAY_ADDRESS, else a private Ray on this machine.",
        rich_help_panel=WORKERS,
    ),
]
Timeout = Annotated[
    str | None,
    Option(
        "--timeout",
        metavar="TIME",
        help="End a replication that takes longer, and count it as failed.",
        rich_help_panel=WORKERS,
    ),
]

Out = Annotated[
    Path | None,
    Option(
        "--out",
        metavar="DIR",
        help="The folder for the results. Default: a new one, named cglo-...",
        rich_help_panel=OUTPUT,
    ),
]
Json = Annotated[
    bool,
    Option("--json", help="Print one JSON object and nothing else.", rich_help_panel=OUTPUT),
]
Quiet = Annotated[bool, Option("--quiet", help="Show no progress.", rich_help_panel=OUTPUT)]
