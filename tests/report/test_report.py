"""The report as a whole."""

import base64
import re

import matplotlib
import numpy as np
import pytest
from report.results import evaluated, optimized, problem_of, text_of, trajectory_to

import orbitune
from orbitune.records import Lifetime, LifetimeWindow
from orbitune.report import plots, report_files, tables
from orbitune.report.plots import convergence
from orbitune.report.write import write_report

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

MARKUP = "<img id=injected src=x> $\\nonsense{$"
FIGURES = {
    "access_timeline",
    "convergence",
    "coverage_map",
    "gap_spread",
    "ground_tracks",
    "orbits_3d",
    "raan_mean_anomaly",
    "revisit_map",
    "visibility_density",
}
# From the verification set of "Revisiting Spacetrack Report #3" (Vallado et al., 2006).
VANGUARD = """1 00005U 58002B   00179.78495062  .00000023  00000-0  28098-4 0  4753
2 00005  34.2682 348.7242 1859667 331.7664  19.3264 10.82419157413667
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    sites = folder / "sites.csv"
    rows = f"name,lat,lon,w\n{MARKUP},10,20,1\n北京,40,116,2\n{'x' * 200},-30,60,1\nIgnored,89,0,0\n"
    sites.write_text(rows, encoding="utf-8")
    result = optimized(
        targets={"kind": "points", "file": sites, "weight": "w"},
        sensor={"max_off_nadir_deg": 55},
        extra_objectives={"ice": {"targets": {"kind": "region", "name": "Antarctica", "count": 40}}},
        penalties={"dropoff_altitude_km": 500},
        window={"hours": 3},
    )
    result = result.model_copy(update={"warnings": (MARKUP, "y" * 200), "command": MARKUP + "z" * 200})
    # A setting of the user's that would need LaTeX, and must be neither used nor lost.
    with matplotlib.rc_context({"text.usetex": True}):
        before = matplotlib.rcParams.copy()
        write_report(folder, result, problem_of(result), trajectory_to(result))
        assert all(matplotlib.rcParams[key] == before[key] for key in before if key != "backend")
    return folder, result


def test_the_page_embeds_exactly_the_figures_of_the_folder(run):
    folder, result = run
    files = {path.name: path.read_bytes() for path in (folder / "figures").iterdir()}
    extra = {"coverage_map_ice", "revisit_map_ice", "gap_spread_ice", "access_timeline_ice"}
    assert set(files) == {f"{name}.png" for name in FIGURES | extra}
    assert {f"figures/{name}" for name in files} < set(report_files(orbitune.Settings(**result.config)))
    sources = re.findall(r'src="([^"]*)"', (folder / "report.html").read_text(encoding="utf-8"))
    embedded = [base64.b64decode(source.removeprefix("data:image/png;base64,")) for source in sources]
    assert sorted(embedded) == sorted(files.values())


def test_the_page_states_the_answer_and_the_problem(run):
    folder, result = run
    text = text_of(folder)
    for expected in (
        "4 satellites over 4 sites",
        f"{result.metrics.verified.coverage_pct:.2f} %",
        "4,321 min 3.0 days",
        "It is no better than the best Walker pattern",
        "Walker delta 4/2/1",
        "inclination 53.25°",
        "Elevation mask 10°, at most 55° off nadir",
        "3 h from 2024-01-01 00:00:00 UTC",
        "leave out 1 site of weight 0",
        "Antarctica, as 40 points",
        "Mission day 30",
        "3.2 km",
        "Plane 2 0.125",
        "Delta-v is counted from a circular orbit at 500 km",
        "Natural Earth",
        MARKUP,
    ):
        assert expected in text
    assert "Ignored" not in text


def test_a_fleet_alone_that_sees_nothing(tmp_path):
    (tmp_path / "fleet.tle").write_text(VANGUARD)
    folder = tmp_path / "run"
    result = evaluated(folder, fleet={"file": tmp_path / "fleet.tle"}, targets={"latitude_deg": (85, 90)})
    text = text_of(folder)
    files = {path.stem: path.read_bytes() for path in (folder / "figures").iterdir()}
    assert set(files) == FIGURES - {"convergence"}
    assert {name: plot.png for name, plot in result.plots().items()} == files
    assert "1 satellite from fleet.tle" in text
    assert "Targets without access 2,592" in text
    assert "targets.latitude_deg: [85.0, 90.0]" in text
    assert "Walker" not in text


@pytest.mark.parametrize(("rows", "drawn"), [(0, False), (1, True)])
def test_a_short_history(run, rows, drawn):
    _, result = run
    short = result.model_copy(update={"history": {key: col[:rows] for key, col in result.history.items()}})
    assert (convergence(short, "ga") is not None) == drawn


def test_any_method_without_gradients_is_plotted_by_its_evaluations(run):
    drawn = {name: convergence(run[1], name).png for name in ("ga", "cma", "mine", "gradient")}
    assert drawn["ga"] == drawn["cma"] == drawn["mine"] != drawn["gradient"]


def test_long_tables_are_cut_and_say_so():
    listing = tables.elements({"name": ["S"] * 1584, "plane": np.ones(1584, int)})
    assert len(listing.rows) == 100
    assert "first 100 of 1,584 satellites" in listing.note


def test_a_baseline_that_is_the_design_shares_its_points(run, monkeypatch):
    result = run[1].model_copy(update={"best_symmetric_pattern": None})
    own = result.metrics.verified
    columns = {"verified": own, "best_walker": own, "free_flight": result.initial.verified}
    windows = [LifetimeWindow(offset_days=day, **columns) for day in (10, 200)]
    life = Lifetime(days=365, standard_error_min=0, windows=windows, **columns)
    monkeypatch.setattr(plots, "render", lambda figure, *_: figure.legends[0].get_texts())
    labels = plots.lifetime(result, life)
    assert [label.get_text() for label in labels] == ["Design = Best Walker", "Without station keeping"]


def test_in_a_narrow_browser(run, visit):
    page = visit(run[0], width=390)
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 13
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert page.locator("#globe-view").bounding_box()["width"] > 350
    assert page.locator("#injected").count() == 0
    assert MARKUP in page.inner_text("body")
