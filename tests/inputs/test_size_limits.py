"""What is too large is refused at once, with its limit."""

import itertools

import pytest

import cglo_dist as cglo
from cglo_workflows.inputs.notation import parse_duration, parse_linear
from cglo_workflows.inputs.study_file import read_study_file


def study(space=None, **options):
    return cglo.Study(lambda x, rng: 0, space or {"a": (0, 1)}, time_limit=1, **options)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: study(method=cglo.PaperCGLO(candidates=2 * 10**9)), "at most 20,000"),
        (lambda: study(method=cglo.PaperCGLO(global_candidates=10**9)), "at most 20,000"),
        (lambda: study(method=cglo.KG(initial_points=10**8)), "at most 10,000"),
        (lambda: study(method=cglo.TSSO(batch=10**400)), "at most 10,000,000"),
        (lambda: cglo.Choice(itertools.count()), "10,000 options"),
        (lambda: study(range(10**12)), "limit is 10,000"),
        (lambda: study(constraint=[cglo.Linear({"a": 1}, high=1)] * 301), "limit is 300"),
        (lambda: cglo.Optimizer({"a": (0, 1)}, budget=30, initial=range(10**12)), "1,000,000"),
        (lambda: parse_linear("a + " * 10**5 + "a <= 1"), "20,000 characters"),
        (lambda: parse_duration("111s" * 60 + "!"), "not a duration"),
    ],
)
def test_in_python(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("line", ["{}a = 1", "[{}a]", "x = {{ {}a = 1 }}"])
@pytest.mark.parametrize("part", ["a.", '"a=" . '])
def test_a_deep_key_in_a_study_file(line, part, tmp_path):
    (tmp_path / "study.toml").write_text("\n" + line.format(part * 100_000))
    with pytest.raises(ValueError, match="line 2 has a key of over 16 parts"):
        read_study_file(tmp_path / "study.toml")


def test_a_case_of_too_many_files_or_with_a_loop_of_links(tmp_path, monkeypatch):
    monkeypatch.setattr("cglo_dist.simulation.command.files.MOST_FILES", 10)
    (tmp_path / "case").mkdir()
    (tmp_path / "case/up").symlink_to(tmp_path)
    with pytest.raises(ValueError, match="over 10 files"):
        cglo.Command(["true"], files=[tmp_path / "case"])
