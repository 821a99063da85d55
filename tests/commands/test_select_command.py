"""Alternatives and scenarios from the command and from study files."""

from pathlib import Path

MODEL = """\
def simulate(x, rng):
    return (x["a"] - x["demand"]) ** 2 + x.get("fee", 0) + 0.1 * rng.normal()
"""
QUIET = "--workers 0 --quiet --seed 1"


def test_a_selection_is_shown_stored_and_resumed(cglo):
    Path("model.py").write_text(MODEL)
    Path("plans.csv").write_text("name,a\ntoday,1\nnew,2\ntwin,2\n")
    line = f"select model.py:simulate plans.csv --var demand=2 --baseline today --out s {QUIET}"
    shown = cglo(f"{line} --budget 30").out
    assert "Baseline      today (demand=2, a=1)" in shown and "1 of the 2 others may be" in shown
    Path("plans.csv").unlink()
    result = cglo("resume s --budget 50 --workers 0 --json").json
    assert (result["replications"], result["x"]) == (50, {"demand": 2, "a": 2})
    assert [each["may_be_best"] for each in result["alternatives"]] == [True, True, False]
    assert "Give the alternatives" in cglo("select model.py:simulate --budget 9").err


def test_a_study_file_lists_alternatives_and_scenarios(cglo):
    Path("model.py").write_text(MODEL)
    Path("days.csv").write_text("name,demand,weight\nlow,1,3\nhigh,5,1\n")
    Path("s.toml").write_text(
        'simulator = "model.py:simulate"\nbudget = 200\ntolerance = 0.1\nscenarios = "days.csv"\n'
        "[variables]\nfee = 10\n[alternatives]\ntwo = { a = 2 }\nthree = { a = 3 }\n"
    )
    mean = cglo(f"select s.toml --json --out mean {QUIET}").json
    assert (mean["stop_reason"], mean["x"]) == ("settled", {"fee": 10, "a": 2})
    assert [round(each["fun"]) for each in mean["scenarios"]] == [11, 19]
    assert cglo(f"run s.toml --over worst --json {QUIET}").json["x"]["a"] == 3
    assert cglo("resume mean --budget 120 --workers 0 --json").json["replications"] == 120


def test_a_program_gets_the_scenarios_values(cglo):
    Path("days.csv").write_text("demand\n1\n5\n")
    Path("s.toml").write_text(
        'command = ["awk", "BEGIN { print ({a} - {demand}) ^ 2 }"]\n[variables]\na = [0, 10]\n'
    )
    result = cglo(f"run s.toml --scenarios days.csv --budget 40 --json {QUIET}").json
    assert abs(result["x"]["a"] - 3) < 0.1
