"""The report as a whole."""

import base64
import html
import json
import os
import re
import shutil
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from report.results import evaluated, optimized

from orbitune.report import tables
from orbitune.report.convergence import convergence
from orbitune.report.write import write_report

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

MARKUP = "<img id=injected src=x> $\\nonsense{$"
SMALL = {"constellation": {"planes": 2, "per_plane": 2}, "window": {"hours": 3}}
FIGURES = {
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
PROBE = """<iframe srcdoc="REPORT" style="width: 390px; border: 0" onload="
  const page = this.contentDocument;
  document.body.textContent = JSON.stringify({
    loaded: [...page.images].map(image => image.naturalWidth > 0),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    injected: page.getElementById('injected') !== null,
    text: page.body.innerText,
  })"></iframe>"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    sites = folder / "sites.csv"
    rows = f"name,lat,lon,w\n{MARKUP},10,20,1\n北京,40,116,2\n{'x' * 200},-30,60,1\nIgnored,89,0,0\n"
    sites.write_text(rows, encoding="utf-8")
    result, problem, trajectory = optimized(
        targets={"kind": "points", "file": sites, "weight": "w"},
        sensor={"max_off_nadir_deg": 55},
        extra_objectives={"ice": {"targets": {"kind": "region", "name": "Antarctica", "count": 40}}},
        penalties={"dropoff_altitude_km": 500},
        **SMALL,
    )
    result = result.model_copy(update={"warnings": (MARKUP, "y" * 200), "command": MARKUP + "z" * 200})
    # A setting of the user's that would need LaTeX, and must be neither used nor lost.
    with matplotlib.rc_context({"text.usetex": True}):
        before = matplotlib.rcParams.copy()
        write_report(folder, result, problem, trajectory)
        assert all(matplotlib.rcParams[key] == before[key] for key in before if key != "backend")
    return folder, result


def text_of(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def test_the_page_embeds_exactly_the_figures_of_the_folder(run):
    folder, _ = run
    files = {path.name: path.read_bytes() for path in (folder / "figures").iterdir()}
    extra = {"coverage_map_ice", "revisit_map_ice", "gap_spread_ice"}
    assert set(files) == {f"{name}.png" for name in FIGURES | extra}
    sources = re.findall(r'(?:src|href)="([^"]*)"', (folder / "report.html").read_text(encoding="utf-8"))
    embedded = [base64.b64decode(source.removeprefix("data:image/png;base64,")) for source in sources]
    assert sorted(embedded) == sorted(files.values())


def test_the_page_states_the_answer_and_the_problem(run):
    folder, result = run
    text = text_of(folder)
    for expected in (
        "4 satellites over 4 sites",
        f"{result.metrics.verified.coverage_pct:.2f} %",
        "4,321 min 3.0 days",
        "The Walker pattern wins",
        "Walker delta 4/2/1",
        "inclination 53.25°",
        "at least 10° above its horizon, with the target at most 55° off nadir",
        "3 h from 2024-01-01 00:00:00 UTC",
        "leave out 1 site of weight 0",
        "40 points spread over Antarctica",
        "Day 30",
        "3.21 km",
        "Plane 2 0.125",
        "Natural Earth",
        MARKUP,
    ):
        assert expected in text
    assert "Ignored" not in text


def test_a_fleet_alone_that_sees_nothing(tmp_path):
    (tmp_path / "fleet.tle").write_text(VANGUARD)
    keys = {"fleet": {"file": tmp_path / "fleet.tle"}, "targets": {"latitude_deg": (85, 90)}}
    write_report(tmp_path, *evaluated(**keys), None)
    text = text_of(tmp_path)
    assert {path.stem for path in (tmp_path / "figures").iterdir()} == FIGURES - {"convergence"}
    assert "1 satellite from fleet.tle" in text
    assert "in a whole window. 2,592" in text
    assert "targets.latitude_deg: [85.0, 90.0]" in text
    assert "Walker" not in text


@pytest.mark.parametrize(("rows", "drawn"), [(0, False), (1, True)])
def test_a_short_history(run, tmp_path, rows, drawn):
    _, result = run
    short = result.model_copy(update={"history": {key: col[:rows] for key, col in result.history.items()}})
    assert (convergence(tmp_path, short, "ga") is not None) == drawn


def test_long_tables_are_cut_and_say_so():
    listing = tables.elements({"name": ["S"] * 1584, "plane": np.ones(1584, int)})
    assert len(listing.rows) == 100
    assert "first 100 of 1,584 satellites" in listing.note


def test_neither_torch_nor_pyplot_is_imported():
    code = (
        "import sys, orbitune.report.write; sys.exit(bool({'torch', 'matplotlib.pyplot'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_in_a_narrow_browser(run, tmp_path):
    names = ("chromium", "chromium-browser", "google-chrome", "chrome")
    browser = next(filter(None, map(shutil.which, names)), None)
    if browser is None:
        pytest.skip("needs Chromium or Chrome")
    # The report allows no scripts, so a page that frames it does the measuring.
    report = html.escape((run[0] / "report.html").read_text(encoding="utf-8"))
    probe = tmp_path / "probe.html"
    probe.write_text('<meta charset="utf-8">' + PROBE.replace("REPORT", report), "utf-8")
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --dump-dom"
    )
    command = [browser, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", probe.as_uri()]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.insert(1, "--no-sandbox")
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout
    seen = json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1]))
    assert seen["loaded"] == [True] * 11
    assert seen["overflow"] == 0
    assert not seen["injected"]
    assert MARKUP in seen["text"]
