import math
import os
import re
import shutil
import subprocess
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pytest

import cglo_dist as cglo
from cglo_dist.report.evidence import Evidence
from cglo_dist.report.numbers import format_interval
from cglo_dist.report.plots import KINDS, Plots
from cglo_dist.report.verdict import findings
from cglo_dist.result import Limit
from cglo_dist.storage.accounts import Tally
from cglo_dist.storage.cautions import answer_cautions
from cglo_dist.storage.reader import read_study

ONE_OBJECTIVE = set(KINDS) - {"front"}

MARKUP = r"$\oops{$ <script>"
SPACE = {
    "rate": cglo.Real(0.01, 100, log=True),
    "count": cglo.Integer(1, 20),  # also the name of a column in the table of points
    MARKUP: cglo.Choice(["$a^$", 2, None]),
    "shift": 8,
    "待ち\x1b": (0, 2e6),
}


def shop(x, rng):
    if x["rate"] > 30:
        raise RuntimeError(f"<img src=x> diverged at step {rng.integers(1000)}")
    if rng.random() < 0.05:
        return math.nan
    cost = 10 * x["count"] + math.log(x["rate"]) ** 2 + rng.normal()
    return {"cost": cost, "wait": 50 / x["count"] + 0.1 * rng.normal()}


def run(folder, simulator, space, **options):
    options = {"budget": 60, "seed": 1, "workers": 0, "progress": False} | options
    return cglo.minimize(simulator, space, out=folder, **options)


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.ids, self.links, self.text = set(), [], [], ""
        self.source = (folder / "report.html").read_text(encoding="utf-8")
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
    return run(folder, shop, SPACE, budget=400, limits={"wait": (None, 5.5)})


@pytest.fixture(scope="module")
def page(result):
    return Page(result.out)


def test_the_page_has_the_answer_and_every_plot(result, page):
    assert page.plots == ONE_OBJECTIVE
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


@pytest.mark.skipif(shutil.which("chromium") is None, reason="needs Chromium")
def test_a_browser_builds_every_plot(result, tmp_path):
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking "
    flags += "disable-component-update disable-sync dump-dom"
    command = ["chromium", *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path}"]
    command.append("--host-resolver-rules=MAP * ~NOTFOUND")
    if os.geteuid() == 0:
        command.append("--no-sandbox")
    address = (result.out / "report.html").as_uri()
    dom = subprocess.run([*command, address], capture_output=True, text=True, timeout=120).stdout
    assert dom.count("</svg></div>") == len(ONE_OBJECTIVE)
    assert "<script" not in dom


def test_points_are_read_back_as_they_were_simulated(result):
    assert np.allclose(Evidence(result).units, read_study(result.out).units)


def test_slices_shade_where_the_limit_is_missed(result):
    along = Plots(result).surface.slice("count")
    assert along.misses_limit[along.places <= 7].all()
    assert not along.misses_limit[along.places >= 12].any()


def test_a_plot_is_in_the_users_units_and_leaves_their_style_alone(result, tmp_path):
    with mpl.rc_context({"font.size": 20}):
        figure = cglo.plot(result, "slices")
        assert mpl.rcParams["font.size"] == 20
    rate, count, choice, _ = figure.axes
    assert rate.get_xscale() == "log"
    assert count.lines[-1].get_xydata().tolist() == [[result.x["count"], result.fun]]
    assert [label.get_text() for label in choice.get_xticklabels()] == ["$a^$", "2", "None"]
    with pytest.warns(UserWarning, match="Glyph"):  # and no error from mathtext
        figure.savefig(tmp_path / "slices.png")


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
        found = findings(Evidence(replace(result, **changes)), running=False)
        return [each.lead for each in found if each.tone == tone]

    assert leads("caution", notes=("It is odd. Look again.",)) == ["It is odd."]
    assert leads("caution", notes=(), stop_reason="interrupted") == ["The study was interrupted."]
    level = tuple(replace(rival, separated=False) for rival in result.runners_up)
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


@pytest.mark.parametrize("share", [0.0, 0.02, 0.4])
def test_a_killed_study_gets_a_page(result, tmp_path, share):
    shutil.copy(result.out / "study.json", tmp_path)
    (journal,) = result.out.glob("journal*")
    content = journal.read_bytes()
    (tmp_path / journal.name).write_bytes(content[: int(share * len(content))])
    page = Page(cglo.write_report(tmp_path).parent)
    assert "ended before it had finished" in page.text
    assert ("No answer" if share == 0 else "provisional") in page.text


def test_a_result_stands_for_its_folder(result, monkeypatch, tmp_path):
    folder = shutil.copytree(result.out, tmp_path / "copy")
    monkeypatch.setattr("cglo_dist.report.page.render_report", lambda stored: "anew")
    assert cglo.write_report(cglo.load(folder)).read_text() == "anew"
    with pytest.raises(ValueError, match="out="):
        cglo.write_report(replace(result, out=None))


def test_a_constant_output_gets_a_page_without_a_model(tmp_path):
    run(tmp_path, lambda x, rng: 2, [(0, 1), (0, 1)])
    page = Page(tmp_path)
    assert "nothing to model" in page.text
    assert page.plots == {"finalists", "convergence", "points", "workers"}
    assert not re.search(r"\bnan\b", page.text)


def test_one_variable_gets_the_papers_picture(tmp_path):
    run(tmp_path, lambda x, rng: 1e-9 * (x[0] + 0.01 * rng.normal()), [(0, 1)])
    page = Page(tmp_path)
    assert "inducing points" in page.text
    assert "on a bound of the space" in page.text
    assert page.plots == ONE_OBJECTIVE - {"slices", "importance"}


@pytest.mark.parametrize("method", ["cglo-paper", "random"])
def test_other_methods_get_the_same_page(tmp_path, method):
    def bowl(x, rng):
        return x @ x + rng.normal()

    run(tmp_path, bowl, [(-1, 1)] * 2, budget=150, method=method)
    assert Page(tmp_path).plots == ONE_OBJECTIVE
