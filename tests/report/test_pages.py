"""Every kind of page as its command writes it, opened from disk on a wide screen and on a phone."""

from functools import cache
from pathlib import Path
from urllib.parse import urldefrag, urlparse
from urllib.request import url2pathname

import pytest
from cli.command import result, rows, succeed
from playwright.sync_api import Error as BrowserError

from orbitune.report.canvas import DPI

WIDE, NARROW = 1200, 390
ODD = "a b#c%20é"  # a folder's name that an address must escape
FEW = (
    "targets.count=8",
    "window.hours=4",
    "window.samples=20",
    "window.lifetime_days=0",
    "trainer.threads=1",
)
PAIR = (*FEW, "constellation.planes=1", "constellation.per_plane=2")
QUICK = ("steps=2", "method.effort=0.01")
FLEET = Path(__file__).parents[2] / "docs" / "examples" / "walker.tle"
COMMANDS = {
    "mission": (
        *("report.html", "evaluate", *PAIR, "targets.name=[Chile,Japan]", "require.coverage_pct=90"),
        *("window.lifetime_days=365", "window.test_days=4"),
        *("launch.altitude_km=500", "spacecraft.mass_kg=50", "spacecraft.area_m2=1", "spacecraft.isp_s=200"),
        *("access_intervals=true", "czml=true", "+extra_objectives.far.targets.count=4"),
    ),
    "reconfigure": (
        *("report.html", "reconfigure", *FEW, f"design={FLEET}", "steps=4"),
        *(
            "maneuver.failed=90001",
            "maneuver.delta_v_m_s=20",
            "maneuver.days=2",
            "penalties.min_distance_km=0",
        ),
    ),
    "size": (
        *("size.html", "size", *FEW, *QUICK, "constellation.altitude_km=8000"),
        *("require.coverage_pct=30", "require.max_satellites=3"),
    ),
}
LINKS = "[...document.links].map((link) => link.href)"
# The cells of each table's first row that lie whole within its frame, once that is scrolled to a place.
IN_VIEW = """(left) => [...document.querySelectorAll(".scroll:has(table)")]
  .filter((frame) => frame.offsetWidth).map((frame) => {
    frame.scrollLeft = left;
    const outer = frame.getBoundingClientRect();
    return [...frame.querySelector("tbody tr").cells].map((cell) => cell.getBoundingClientRect())
      .map((box) => box.left >= outer.left - 1 && box.right <= outer.right + 1);
  })"""


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """`written(kind)` is the path of that page."""

    @cache
    def page_of(kind):
        (name, *arguments), folder = COMMANDS[kind], tmp_path_factory.mktemp(kind) / "run"
        succeed(*arguments, f"hydra.run.dir={folder}")
        return folder.rename(folder.with_name(ODD)) / name  # links must also outlast a move

    return page_of


def path_of(address):
    assert address.startswith("file:")
    return Path(url2pathname(urlparse(address).path))


def table_with(page, heading, nth=0):
    """The rows of a table that has this column, each by the headings."""
    table = (
        page.locator("table").filter(has=page.get_by_role("columnheader", name=heading, exact=True)).nth(nth)
    )
    header, *cells = table.evaluate(
        "({rows}) => [...rows].map(({cells}) => [...cells].map((c) => c.innerText))"
    )
    return [dict(zip(header, (" ".join(cell.split()) for cell in row), strict=True)) for row in cells]


def follow(page, address):
    """Open a link in the browser, which shows the file or saves it."""
    try:
        assert page.goto(address, wait_until="commit").ok
    except BrowserError as error:
        if "Download is starting" not in error.message:
            raise


@pytest.mark.parametrize("kind", COMMANDS)
def test_every_link_leads_somewhere(written, visit, browser, kind):
    check_the_links(written(kind), visit, browser)


def check_the_links(first, visit, browser):
    due, anchors, addresses = [first], {}, set()
    while due:
        page = visit(path := due.pop())
        anchors[path] = page.evaluate("[...document.querySelectorAll('[id]')].map(({id}) => id)")
        assert len(set(anchors[path])) == len(anchors[path])
        assert page.locator("nav a").all_inner_texts() == page.locator("h2").all_inner_texts() != []
        addresses |= set(page.evaluate(LINKS))
        due = list({each for each in map(path_of, addresses) if each.suffix == ".html"} - set(anchors))
    reader = browser.new_page(offline=True)
    for address, anchor in sorted(map(urldefrag, addresses)):
        path = path_of(address)
        assert path.exists()
        assert path.is_relative_to(first.parent)
        if path.suffix == ".html":
            assert not anchor or anchor in anchors[path]
        else:
            follow(reader, address)
    reader.close()

    linked = set(map(path_of, addresses)) | {first}
    products = {each for page in anchors for each in page.parent.glob("[!.]*.*") if each.is_file()}
    unlinked = {
        each for each in products - linked if each.suffix in (".tle", ".json", ".csv", ".czml", ".html")
    }
    assert not unlinked
    assert set(first.parent.rglob("*.html")) == set(anchors)


@pytest.mark.parametrize("kind", COMMANDS)
def test_a_page_fits_the_screen_and_keeps_its_names_and_answers_in_view(written, visit, kind):
    page = visit(written(kind), WIDE)
    check_the_fit(page, kind, WIDE)
    page.set_viewport_size({"width": NARROW, "height": 900})
    check_the_fit(page, kind, NARROW)


def check_the_fit(page, kind, width):
    assert page.evaluate("document.documentElement.scrollWidth") == width
    assert all(cells[0] and cells[1] for cells in page.evaluate(IN_VIEW, 0))
    assert all(cells[0] and cells[-1] for cells in page.evaluate(IN_VIEW, 9999))
    verdict = page.locator(".verdict").bounding_box()
    assert verdict["y"] < 200
    assert verdict["y"] < page.locator("nav").bounding_box()["y"]
    assert page.locator(".verdict .scroll").evaluate_all(
        "(all) => all.every((s) => s.scrollWidth <= s.clientWidth)"
    )
    if kind not in ("mission", "reconfigure"):
        for scale in page.evaluate("[...document.images].map((image) => image.width / image.naturalWidth)"):
            assert scale * 9 * DPI / 72 >= 9, "text of nine points has nine pixels"


@pytest.mark.parametrize("kind", ["mission", "size"])
def test_in_print_nothing_is_cut_off(written, visit, kind):
    check_the_print(visit(written(kind), 700))  # A4 within its margins


def check_the_print(page):
    page.emulate_media(media="print")
    edges_px = page.locator("table, img").evaluate_all(
        "(all) => all.map((e) => e.getBoundingClientRect().right)"
    )
    hidden = page.locator("nav").is_hidden(), page.locator("#globe").is_hidden()
    page.emulate_media(media="screen")
    assert max(edges_px) <= 701
    assert hidden == (True, True)


def test_a_report_opens_with_a_missed_requirement_and_its_margin(written, visit):
    page, (limit, _) = visit(written("mission")), result(written("mission").parent)["limits"]
    assert page.inner_text(".lead") == "A requirement is missed: coverage."
    assert table_with(page, "Margin")[0] == {
        "Requirement": "Coverage at least 90 %",
        "Outcome": "Missed",
        "Margin": f"{90 - limit['value']:.2f} points beyond the limit",
        "Verified": f"{limit['value']:.2f} %",
    }
    regions, worst = table_with(page, "Region"), table_with(page, "Target")[0]
    assert {row["Region"] for row in regions} == {"Chile", "Japan"}
    assert worst["Target"] in page.inner_text(".cards")
    assert worst["Target"].startswith(regions[0]["Region"])
    assert regions[0]["Maximum revisit time"] in page.inner_text(".cards")


def test_a_click_gives_the_element_sets_and_a_table(written, visit):
    page, folder = visit(written("mission")), written("mission").parent
    with page.expect_download() as download:
        page.get_by_role("link", name="budgets.csv").first.click()
    assert download.value.path().read_bytes() == (folder / "budgets.csv").read_bytes()
    page.get_by_role("link", name="release.tle").first.click()
    assert page.inner_text("pre").split() == (folder / "release.tle").read_text().split()


@pytest.mark.parametrize("kind", ["mission", "reconfigure"])
def test_each_burn_is_shown_as_the_file_has_it(written, visit, kind):
    shown = table_with(visit(written(kind)), "Burn 1")
    shown = {(row["Satellite"], cell) for row in shown for cell in list(row.values())[1:] if cell != "–"}
    listed = {
        (row["satellite"], f"{float(row['delta_v_m_s']):.2f} m/s {row['direction']} {row['time_utc']}")
        for row in rows(written(kind).parent / "maneuvers.csv")
    }
    assert listed
    assert {(name, cell.replace(" UTC", "Z")) for name, cell in shown} == {
        (name, cell.replace("T", " ")) for name, cell in listed
    }


def test_a_sizing_says_of_each_fleet_whether_it_meets_the_requirement(written, visit):
    tried = table_with(visit(written("size")), "Outcome", 1)
    assert {row["Outcome"] for row in tried} == {"Met", "Missed"}
    assert all((row["Outcome"] == "Met") == (float(row["Coverage"][:-2]) >= 30) for row in tried)
