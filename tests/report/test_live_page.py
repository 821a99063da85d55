import pytest

import cglo_dist as cglo
from cglo_dist.report import live
from cglo_dist.result import Status


@pytest.fixture(autouse=True)
def quick_body(monkeypatch):
    monkeypatch.setattr("cglo_dist.report.page.render_report", lambda stored: "the body")


def test_a_page_refreshes_from_the_start_of_a_run_or_a_resume_to_its_end(tmp_path, monkeypatch):
    monkeypatch.setattr(live, "PAUSE", 0.0)
    monkeypatch.setattr(live, "PROGRESS_SHARE", 1.0)
    page, seen = tmp_path / "report.html", []

    def simulator(x, rng):
        return x[0] ** 2 + rng.normal()

    def look(so_far):
        seen.append(page.read_text())

    options = {"workers": 0, "progress": False, "callback": look}
    cglo.minimize(simulator, [(-1, 1)], budget=30, seed=1, out=tmp_path, **options)
    first = len(seen)
    cglo.resume(tmp_path, simulator, budget=40, **options)
    assert 0 < first < len(seen)
    assert all('http-equiv="refresh"' in text and "Running" in text for text in seen)
    assert "30/40 replications" in seen[first] and "75%" in seen[first]
    assert "the body" in page.read_text() and "refresh" not in page.read_text()


def test_a_full_page_that_was_asked_for_meanwhile_stays(tmp_path):
    now, page = [0.0], tmp_path / "report.html"
    pages = live.LivePages(clock=lambda: now[0])
    pages.follow(0, tmp_path, Status(budget=10))
    page.write_bytes(live.whole_page("", "<p>every plot</p>"))
    now[0] = 3.0
    pages.update([Status(replications=5, budget=10)])
    assert "<p>every plot</p>" in page.read_text() and "5/10 replications" in page.read_text()


def test_a_run_that_breaks_leaves_a_page_that_has_stopped(tmp_path):
    pages = live.LivePages()
    pages.follow(0, tmp_path, Status(name="<i>", replications=5, budget=10))
    assert live.is_live(tmp_path)
    pages.close()
    text = (tmp_path / "report.html").read_text()
    assert not live.is_live(tmp_path) and "Stopped" in text and "<i>" not in text


@pytest.mark.parametrize(("studies", "body_cost"), [(1, 3.0), (1, 7.0), (40, 3.0)])
def test_the_pages_keep_to_their_share_of_a_core(tmp_path, monkeypatch, studies, body_cost):
    now, cpu, pages_written = [0.0], [0.0], []

    def spend(seconds, outcome=None):
        cpu[0] += seconds
        return outcome

    monkeypatch.setattr(live, "read_study", lambda folder: None)
    monkeypatch.setattr(live, "whole_page", lambda *parts: spend(0.002, parts))
    monkeypatch.setattr(live, "write_whole", lambda path, parts: pages_written.append(parts))
    monkeypatch.setattr("cglo_dist.report.page.render_report", lambda _: spend(body_cost, "body"))
    pages = live.LivePages(clock=lambda: now[0], cpu=lambda: cpu[0])
    for index in range(studies):
        pages.follow(index, tmp_path, Status())
    for second in range(1, 2000):
        now[0] = second
        pages.update([Status(replications=second, budget=4000, seconds=second)] * studies)
        assert cpu[0] <= 0.02 * second or second < 10
    _, body, progress, _ = pages_written[-studies]
    assert body == "body" and progress.percent == "49%"
    assert progress.time.startswith("33 min") and progress.time.endswith("left")
