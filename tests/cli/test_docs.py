"""The docs' examples run, and their links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from cli.command import result, succeed

pytestmark = pytest.mark.usefixtures("short_scans")

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
MISSIONS = ["imaging", "navigation", "europe_capped"]
QUICKLY = {
    "optimize": ["steps=4", "window.lifetime_days=2", "method.effort=0.01"],
    "size": ["steps=2", "require.max_satellites=2", "window.lifetime_days=0", "method.effort=0.01"],
}


def blocks(page, language):
    fenced = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    return [text for kind, text in fenced if kind == language]


def commands(page):
    lines = "".join(blocks(page, "")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("orbitune ")]


@pytest.mark.slow
def test_the_worked_examples_run(here):
    shutil.copytree(ROOT / "docs" / "examples", here / "docs" / "examples")
    for arguments in commands(ROOT / "docs" / "examples.md"):
        succeed(*arguments, "report=false", *QUICKLY.get(arguments[0], ()))
    results = [result(folder) for folder in (here / "outputs").iterdir()]
    assert [each["status"] for each in results] == ["done"] * 7
    assert result("outputs/cheapest")["sizing"]["cost"]["per_plane"] == 3
    assert result("outputs/added")["fixed_satellites"] == 6


def run_mission(mission, folder, *changes):
    (arguments,) = commands(ROOT / "docs" / "missions" / f"{mission}.md")
    succeed(*arguments, *changes, "targets.count=16", "report=false", f"hydra.run.dir={folder}")
    return result(folder)


@pytest.mark.parametrize("mission", MISSIONS)
@pytest.mark.slow
def test_descent_lowers_a_missions_verified_loss(mission, here):
    """By one descent, since a search would pass with no steps at all: it begins with the best pattern."""
    start, end = (
        run_mission(mission, f"after_{steps}", "method=gradient", "window.lifetime_days=0", f"steps={steps}")
        for steps in (0, 16)
    )
    assert end["verified_loss"] < start["verified_loss"] - 0.01 * abs(start["verified_loss"])


@pytest.mark.parametrize("mission", MISSIONS)
@pytest.mark.slow
def test_a_missions_search_is_no_worse_than_its_start_or_its_best_pattern(mission, here):
    found = run_mission(mission, "run", "steps=4")
    assert found["gradient_steps"] == 4
    start, end = (found[key]["verified"] for key in ("initial", "metrics"))
    assert end["mean_max_revisit_min"] < start["mean_max_revisit_min"]
    assert found["verified_loss"] <= found["best_walker_pattern"]["verified_loss"]


@pytest.mark.filterwarnings("ignore:::lightning")
def test_the_python_page_runs(here):
    code = "".join(blocks(ROOT / "docs" / "python.md", "python"))
    names = {}
    exec(code.replace("Settings(\n", "Settings(steps=4,\n").replace("max_steps=100", "max_steps=2"), names)
    assert (names["result"].gradient_steps, len(names["module"].satellites())) == (4, 4)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_its_heading(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"
