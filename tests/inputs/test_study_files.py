import pytest

from cglo_dist.problem.variables import Choice, Fixed, Integer, Real
from cglo_workflows.inputs.study_file import read_study_file

FULL = """\
name = "Café"
simulator = "sun"
Budget = 1e4
time-limit = "5m"
initial = "runs.csv"
out = "results"
method = { name = "cglo", logit = true }

[variables]
rate = [0.1, 10]
size = { low = 1e-3, high = 1, log = true }
staff = { low = 1, high = 20, integer = true }
policy = { choices = ["fifo", "lifo"] }
days = 30

[limits]
wait = { high = 5 }
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_full_file_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "study.toml").write_text(FULL, encoding=encoding, newline=newline)
    study = read_study_file(tmp_path / "study.toml")
    assert study.variables == {
        "rate": Real(0.1, 10),
        "size": Real(1e-3, 1, log=True),
        "staff": Integer(1, 20),
        "policy": Choice(["fifo", "lifo"]),
        "days": Fixed(30),
    }
    assert (study.name, study.limits) == ("Café", {"wait": (None, 5)})
    assert (study.options["budget"], study.options["time_limit"]) == (10_000, 300)
    assert (study.initial, study.options["out"]) == (tmp_path / "runs.csv", tmp_path / "results")
    assert study.options["method"].logit


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Budget", "budgte", "unknown key 'budgte'. Did you mean 'budget'"),
        ("1e4", '"many"', "Budget must be a whole number"),
        ("1e4", "10,000", "without commas"),
        ('"sun"', "\u201csun\u201d", "word processor"),
        ('"runs.csv"', r'"C:\Users\me.csv"', "single quotes"),
        ("[variables]", "[variable]", "Did you mean 'variables'"),
        ("[0.1, 10]", "[10, 0.1]", "variables.rate: .*Swap them"),
        ("[0.1, 10]", '["a", "b"]', "choices"),
        ("[0.1, 10]", '"0:1"', r"\[low, high\]"),
        ("integer", "intger", "variables.staff.intger.*'integer'"),
        ("{ high = 5 }", "{ max = 5 }", "limits.wait.max.*'high'"),
        ("{ high = 5 }", "5", "write limits.wait as"),
        ("days = 30", "seed = 30", "seed is under .variables.. Move it"),
        ("wait = { high = 5 }", "seed = 1", "seed is under .limits.. Move it"),
        ("logit", "logti", "method.logti.*'logit'"),
        ('simulator = "sun"', "", "either simulator"),
        ('"5m"', '"soon"', "time_limit 'soon'"),
    ],
)
def test_an_error_names_the_file_the_key_and_the_remedy(tmp_path, old, new, message):
    (tmp_path / "study.toml").write_text(FULL.replace(old, new), encoding="utf-8")
    with pytest.raises(ValueError, match=f"(?s)study.toml: .*{message}"):
        read_study_file(tmp_path / "study.toml")


def test_an_oversized_file_is_refused(tmp_path):
    (tmp_path / "study.toml").write_text(FULL + "#" * 2**21)
    with pytest.raises(ValueError, match="1 MB"):
        read_study_file(tmp_path / "study.toml")
