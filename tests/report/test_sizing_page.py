"""The page of a sizing, as a reviewer who was sent only that file reads it on a wide screen and a phone."""

import shutil
from functools import cache

import pytest
from cli.command import result, rows, succeed

import orbitune
from orbitune.records import Verified
from orbitune.report import canvas
from orbitune.settings.running import Requirement
from orbitune.studies import size_results
from orbitune.studies.size_results import Sizing, Split, Trial

SMALL = ("targets.count=8", "window.hours=4", "window.samples=20", "window.lifetime_days=0", "steps=2")
PROBLEMS = {
    "plain": (
        *("targets=europe", "constellation.altitude_km=8000"),
        *("require.coverage_pct=90", "require.max_satellites=4"),
    ),
    "launches": (
        *("experiment=three_rideshares", "require.mean_response_min=45", "require.max_satellites=3"),
        *("require.reentry_years=25", "constellation.groups.low.cost.launch=0.5"),
    ),
}
at_both_widths = pytest.mark.parametrize("width", [1200, 360])


@pytest.fixture(scope="module")
def sized(tmp_path_factory):
    """`sized(name)` is that sizing's folder, and a copy of its page in a folder of its own."""

    @cache
    def run(name):
        folder = tmp_path_factory.mktemp(name)
        quickly = "method.effort=0.01", "trainer.threads=1"
        succeed("size", *PROBLEMS[name], *SMALL, *quickly, f"hydra.run.dir={folder}")
        return folder, shutil.copy(folder / "size.html", tmp_path_factory.mktemp("sent") / "size.html")

    return run


def text_of(page, selector):
    return " ".join(page.inner_text(selector).split())


@at_both_widths
def test_it_opens_with_the_problem_the_recommendation_and_why(sized, visit, width):
    folder, sent = sized("plain")
    page, stored = visit(sent, width), result(folder)
    count, coverage_pct = stored["sizing"]["chosen"]["satellites"], stored["limits"][0]["value"]
    problem, verdict = text_of(page, ".problem"), text_of(page, ".verdict")
    for fact in ("Europe", "Elevation mask 10°", "4 h", "at most 4 satellites"):
        assert fact in problem
    assert verdict.startswith(f"Recommended: {count} satellites in")
    assert "at 8,000 km altitude and 60.0° inclination." in verdict
    assert f"at least 90 % Met {coverage_pct:.2f} % {coverage_pct - 90:.2f} points" in verdict
    best_pct = max(
        float(r["coverage_pct"]) for r in rows(folder / "size.csv") if int(r["satellites"]) < count
    )
    assert f"It fails with coverage {best_pct:.2f} % (requirement at least 90 %)." in verdict
    assert page.locator(".problem").bounding_box()["y"] < page.locator(".lead").bounding_box()["y"] < 600


@at_both_widths
def test_it_says_which_launches_to_book_with_their_margins(sized, visit, width):
    folder, sent = sized("launches")
    verdict, chosen = text_of(visit(sent, width), ".verdict"), result(folder)["sizing"]["chosen"]
    assert f"for {chosen['cost']:g} cost units." in verdict
    booked, unused = verdict.split("Launches to book: ")[1].split(". ")[:2]
    for split in chosen["splits"]:
        group = split["group"]
        assert (group in booked, group in unused) == (split["satellites"] > 0, split["satellites"] == 0)
        needs = [
            row["deployment_delta_v_m_s"] for row in rows(folder / "budgets.csv") if row["group"] == group
        ]
        if needs:
            need_m_s, budget_m_s = max(map(float, needs)), 40 if group == "polar" else 150
            margin = f"at most {budget_m_s} m/s Met {need_m_s:.1f} m/s {budget_m_s - need_m_s:.1f} m/s"
            assert f"group {group} {margin}" in verdict
    assert "only for solar activity F10.7 = 150" in verdict


@at_both_widths
@pytest.mark.parametrize("name", PROBLEMS)
def test_every_designs_element_sets_download_from_the_page_alone(sized, visit, name, width):
    folder, sent = sized(name)
    page = visit(sent, width)
    assert page.evaluate("document.documentElement.scrollWidth") == width
    assert page.locator("img").evaluate("(image) => image.naturalWidth > 0 && image.width <= innerWidth")
    assert ("Alternatives" in page.locator("h2").all_inner_texts()) or name == "plain"
    table = page.locator("table").nth(1)
    links = table.get_by_role("link", name="TLE").all()
    assert len(links) == table.locator("tbody tr").count() > 1
    for link in links[:10]:  # Chromium refuses a longer burst of downloads
        with page.expect_download() as download:
            link.click()
        source = folder / "designs" / download.value.suggested_filename
        if not source.exists():
            source = source.with_suffix("") / "design.tle"
        assert download.value.path().read_bytes() == source.read_bytes()
        page.wait_for_timeout(110)


def test_element_sets_beyond_the_size_limit_are_linked_to_their_files(tmp_path, monkeypatch):
    monkeypatch.setattr(size_results, "_EMBEDDED_BYTES", 0)
    monkeypatch.setattr("orbitune.report.write.write_report", lambda *arguments: None)
    settings = orbitune.Settings(
        targets={"count": 8},
        window={"hours": 3, "lifetime_days": 0},
        steps=0,
        method={"effort": 0.01},
        require={"coverage_pct": 0.1, "max_satellites": 1},
    )
    orbitune.size(settings, tmp_path)
    page = (tmp_path / "size.html").read_text()
    assert 'href="designs/1x1-walker.tle"' in page
    assert 'download="design.tle"' in page


def test_no_line_of_the_plot_has_a_spike(tmp_path, monkeypatch):
    """Six satellites were tried only in a poor split. Eight rank above four only by another requirement."""

    def trial(satellites, revisit_min, coverage_pct):
        values = {"max_revisit_min": revisit_min, "coverage_pct": coverage_pct}
        return Trial(
            kind="walker",
            splits=(Split("", satellites, 1),),
            cost=satellites,
            verified=Verified(**dict.fromkeys(Verified.model_fields, 0) | values),
            meets=satellites == 12,
        )

    trials = [trial(2, 200, 5), trial(4, 70, 10), trial(6, 500, 8), trial(8, 75, 45), trial(12, 50, 60)]
    sizing = Sizing(
        require=Requirement(coverage_pct=50, max_revisit_min=60), chosen=trials[-1], trials=trials
    )
    figures = []
    monkeypatch.setattr(canvas, "save_panels", lambda figure, *arguments: figures.append(figure) or [])
    size_results._plot_sizes(sizing, tmp_path / "size.png")
    lines = {axes.get_ylabel(): list(axes.lines[0].get_ydata()) for axes in figures[0].axes}
    assert lines == {"Coverage (%)": [5, 10, 45, 60], "Maximum revisit time (min)": [200, 70, 50]}
