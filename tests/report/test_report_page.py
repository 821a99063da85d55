import math
import re
import shutil
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pytest

import cglo_dist as cglo
from cglo_dist.errors import SimulatorError
from cglo_dist.report.numbers import format_interval
from cglo_dist.report.rankings import contenders
from cglo_dist.report.status import gain_text
from cglo_dist.report.verdict import findings
from cglo_dist.result import Limit
from cglo_dist.storage.accounts import Tally
from cglo_dist.storage.cautions import answer_cautions
from cglo_dist.storage.points import Points
from cglo_dist.storage.reader import read_study

PLOTS = {"slices", "model", "convergence", "points", "workers"}
LONG = "earliest due date with slack"
MARKUP = r"$\oops{$ <script>"
SPACE = {
    "rate": cglo.Real(0.01, 100, log=True),
    "count": cglo.Integer(1, 20),  # also the name of a column in the table of points
    MARKUP: cglo.Choice(["$a^$", LONG, None]),
    "shift": 8,
    "待ち\x1b": (0, 2e6),
}
TODAY = {"rate": 1.0, "count": 2, MARKUP: None, "待ち\x1b": 1e6}


def shop(x, rng):
    if rng.random() < 0.05:
        raise RuntimeError(f"<img src=x> diverged at step {rng.integers(1000)}")
    if rng.random() < 0.05:
        return math.nan
    cost = 10 * x["count"] + math.log(x["rate"]) ** 2 + rng.normal()
    return {"cost": cost, "wait": 50 / x["count"] + 0.1 * rng.normal()}


def run(folder, simulator, space, **options):
    options = {"budget": 60, "seed": 1, "workers": 0, "progress": False} | options
    return cglo.minimize(simulator, space, out=folder, **options)


class Page(HTMLParser):
    def __init__(self, folder=None, source=None):
        super().__init__()
        self.tags, self.ids, self.links, self.text = set(), [], [], ""
        self.source = source or (folder / "report.html").read_text(encoding="utf-8")
        self.feed(self.source)
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.ids += [value for name, value in attrs if name == "id"]
        self.links += [value for name, value in attrs if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.text += data

    @property
    def plots(self):
        return {name.removesuffix("-plot") for name in self.ids if name.endswith("-plot")}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shop")
    return run(folder, shop, SPACE, budget=80, limits={"wait": (None, 5.5)}, baseline=TODAY)


@pytest.fixture(scope="module")
def page(result):
    return Page(result.out)


def test_the_page_has_the_answer_and_every_plot(result, page):
    assert page.plots == PLOTS
    assert f"95% interval {format_interval(result.interval)}" in page.text
    assert f"rate = {result.x['rate']!r}" in page.text
    assert "The limit wait ≤ 5.5" in page.text
    for svg in re.findall(r"<svg.*?</svg>", page.source, re.DOTALL):
        assert ElementTree.fromstring(svg).get("viewBox")


def test_the_page_needs_nothing_outside_itself(page):
    assert len(page.ids) == len(set(page.ids))
    for link in page.links:
        assert link.startswith("data:") or link.removeprefix("#") in page.ids


def test_users_text_stays_text(page):
    assert not page.tags & {"script", "img"}
    assert "\x1b" not in page.source
    assert page.text.count(MARKUP) >= 4  # in tables and in plots
    assert "<img src=x> diverged" in page.text


def test_failures_are_grouped_by_cause(result, page):
    counts = re.findall(r"(\d+) replications? (?:raised an error|gave no usable value)", page.text)
    assert len(counts) == 2
    assert sum(map(int, counts)) == result.failures
    assert "in shop" in page.text  # the traceback


def test_points_are_read_back_as_they_were_simulated(result):
    assert np.allclose(Points(result).units, read_study(result.out).units)


def test_the_baseline_is_named_with_all_its_replications_and_the_limit_that_it_misses(result, page):
    points = Points(result)
    [row] = [each for each in contenders(points) if each.label == "baseline"]
    assert row.value == points.mean[points.baseline] == pytest.approx(20, abs=2)
    assert f"from all its {points.count[points.baseline]} replications" in page.text
    assert row.verdict == "misses the limit on wait"
    assert gain_text(result).endswith("but the baseline misses the limit on wait")
    assert "The baseline misses the limit on wait." in page.text
    assert "baseline did better" not in page.text


def test_a_notebook_shows_the_answer_with_a_missed_limit_in_its_box(result):
    missed = replace(result, limits={"wait": Limit(None, 5, 6.0, (5.8, 6.2), 0.001)})
    html = missed._repr_html_()
    assert "This answer misses the limit wait ≤ 5" in html[: html.index("</section>")]
    assert not Page(source=html).tags & {"script", "body", "svg"}
    rules = re.findall(r"(?m)^\s*([^@\s/][^{;\n]*) \{", html[: html.index("</style>")])
    assert len(rules) > 30 and all(rule.startswith(".cglo") for rule in rules)


def test_the_page_and_the_plots_draw_the_figures_of_explain(result, page):
    explanation = cglo.explain(result)
    assert Page(source=explanation._repr_html_()).text.partition("What matters")[2] in page.text
    [axes] = cglo.plot(explanation, "importance").axes
    assert [bar.get_width() for bar in axes.patches] == [
        explanation.variables[name].effect for name in explanation.ranked()
    ]
    with mpl.rc_context({"font.size": 20}):
        rate, _, choice, _ = cglo.plot(explanation, "slices").axes
        assert mpl.rcParams["font.size"] == 20
    assert rate.get_xscale() == "log"
    labels = [" ".join(label.get_text().split()) for label in choice.get_yticklabels()]
    assert labels == ["$a^$", LONG, "None"]
    assert cglo.plot(result, "finalists").axes[0].get_yticklabels()[0].get_text() == "answer"


def test_plot_says_what_it_needs(result):
    assert cglo.plot(result.out, "workers")._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(ValueError, match="out="):
        cglo.plot(replace(result, out=None), "workers")
    with pytest.raises(ValueError, match="finalists, convergence"):
        cglo.plot(result, "pie")
    with pytest.raises(TypeError, match="Result"):
        cglo.plot(result.points)


def test_the_verdict_warns_of_the_results_notes_and_of_nothing_else(result):
    def leads(tone, **changes):
        found = findings(replace(result, **changes), running=False)
        return [each.lead for each in found if each.tone == tone]

    assert leads("caution", notes=("It is odd. Look again.",)) == ["It is odd."]
    assert leads("caution", notes=(), stop_reason="interrupted") == ["The study was interrupted."]
    level = (replace(result.runners_up[0], separated=False, point=result.point),)
    assert "may be as good" in str(leads("note", separated=False, runners_up=level))
    assert "may be as good" not in str(leads("note", separated=True))
    for confidence, met in ((0.99, True), (0.8, False)):
        limits = {"wait": Limit(1, 5, 4.9, (4.7, 5.1), confidence)}
        assert ("The limit 1 ≤ wait ≤ 5 is met." in leads("good", limits=limits)) == met


def test_a_limit_in_doubt_is_a_note(result):
    plan, unit = read_study(result.out).plan, result.space.encode(result.x).tolist()
    for confidence, words in ((0.8, "may miss"), (0.2, "probably misses"), (None, "unconfirmed")):
        doubted = replace(result, limits={"wait": Limit(1, 5, 4.9, (4.7, 5.1), confidence)})
        assert words in " ".join(answer_cautions(doubted, plan, unit, Tally()))


@pytest.mark.parametrize("share", [0.0, 0.3])
def test_a_killed_study_gets_a_page(result, tmp_path, share, monkeypatch):
    shutil.copy(result.out / "study.json", tmp_path)
    (journal,) = result.out.glob("journal*")
    content = journal.read_bytes()
    (tmp_path / journal.name).write_bytes(content[: int(share * len(content))])
    monkeypatch.setattr("cglo_dist.report.canvas.inline_svg", lambda figure, name: "<svg/>")
    page = Page(cglo.write_report(tmp_path).parent)
    assert "ended before it had finished" in page.text
    assert ("No answer" if share == 0 else "provisional") in page.text


def test_a_result_stands_for_its_folder(result, monkeypatch, tmp_path):
    folder = shutil.copytree(result.out, tmp_path / "copy")
    monkeypatch.setattr("cglo_dist.report.page.render_report", lambda stored: "anew")
    assert cglo.write_report(cglo.load(folder)).read_text().count("anew") == 1
    with pytest.raises(ValueError, match="out="):
        cglo.write_report(replace(result, out=None))


@pytest.fixture
def no_drawing(monkeypatch):
    monkeypatch.setattr("cglo_dist.report.canvas.figure_of", lambda panels, explained: None)
    monkeypatch.setattr("cglo_dist.report.canvas.inline_svg", lambda figure, name: "<svg/>")


def test_a_constant_output_gets_a_page_without_a_model(tmp_path, no_drawing):
    run(tmp_path, lambda x, rng: 2, [(0, 1), (0, 1)], budget=30)
    page = Page(tmp_path)
    assert "nothing to model" in page.text
    assert page.plots == {"convergence", "points", "workers"}
    assert not re.search(r"\bnan\b", page.text)


def test_one_variable_gets_a_curve_over_its_sample_means():
    result = run(None, lambda x, rng: 1e-9 * (x[0] + 0.01 * rng.normal()), [(0, 1)], budget=30)
    lines = {line.get_label(): line for line in cglo.plot(result, "model").axes[0].lines}
    x, y = lines["model"].get_xydata().T
    assert y == pytest.approx(1e-9 * x, abs=1e-10)
    assert len(lines["sample means"].get_xdata()) == len(result.points)


def test_a_study_in_which_every_call_failed_gets_a_page(tmp_path):
    with pytest.raises(SimulatorError):
        run(tmp_path, lambda x, rng: 1 / 0, [(0, 1)])
    page = Page(tmp_path)
    assert "No answer" in page.text and "ZeroDivisionError" in page.text
    assert "refresh" not in page.source


def test_a_selection_shows_every_alternative_and_no_model(tmp_path, no_drawing):
    plans = {f"<b>{n}": {"n": max(n, 1)} for n in range(30)}
    options = {"budget": 200, "seed": 1, "workers": 0, "progress": False}
    result = cglo.select(lambda x, rng: x["n"] + rng.normal(), plans, out=tmp_path, **options)
    page = Page(tmp_path)
    assert all(name in page.text for name in plans)
    assert "1 of the 29 other alternatives may be best" in page.text
    assert "has no model" in page.text and page.plots == {"workers"}
    assert "And 9,978 more" in replace(result, alternatives=result.alternatives * 333)._repr_html_()
    with pytest.raises(ValueError, match="has no model"):
        cglo.explain(result)
