"""Every kind of page as its command writes it, opened from disk on a wide screen and on a phone."""

import re
import shutil
from functools import cache
from pathlib import Path
from urllib.parse import urldefrag, urlparse
from urllib.request import url2pathname

import pytest
from cli.command import result, rows, succeed
from playwright.sync_api import Error as BrowserError

from orbitune.report.canvas import DPI

WIDE, NARROW = 1200, 390
FINGER_PX = 44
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
        *("launch.delta_v_m_s=60", "require.reentry_years=10"),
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
LINKS = "[...document.links].filter((link) => !link.download).map((link) => link.href)"
DOWNLOADS = "[...document.links].map((link) => link.download).filter(Boolean)"
# The text of a page, in which a space stands only where a line may break.
WORDS = """[...document.querySelectorAll("main p, main dd, main th, main td, main figcaption, .cards")]
  .map((e) => getComputedStyle(e).whiteSpace === "nowrap"
    ? e.textContent.replaceAll(" ", "\\u00a0") : e.textContent)
  .join("|")"""
# The smaller side of each link or button. Of a link within a sentence only the height counts.
TAP_SIZES = """[...document.querySelectorAll("a, summary, button, select")]
  .filter((e) => e.offsetParent).map((e) => {
    const {width, height} = e.getBoundingClientRect();
    return [e.innerText, getComputedStyle(e).display === "inline" ? height : Math.min(width, height)];
  })"""
# The cells of each table's first row that lie whole within its frame, once that is scrolled to a place.
IN_VIEW = """(left) => [...document.querySelectorAll(".scroll:has(table)")]
  .filter((frame) => frame.offsetWidth).map((frame) => {
    frame.scrollLeft = left;
    const outer = frame.getBoundingClientRect();
    return [...frame.querySelector("tbody tr").cells].map((cell) => cell.getBoundingClientRect())
      .map((box) => box.left >= outer.left - 1 && box.right <= outer.right + 1);
  })"""


def page_writer(commands, tmp_path_factory):
    """Return a function from a key of `commands` to the path of that page, which it writes once."""

    @cache
    def page_of(kind):
        (name, *arguments), folder = commands[kind], tmp_path_factory.mktemp(kind) / "run"
        succeed(*arguments, f"hydra.{'sweep' if '-m' in arguments else 'run'}.dir={folder}")
        return folder.rename(folder.with_name(ODD)) / name  # links must also outlast a move

    return page_of


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    return page_writer(COMMANDS, tmp_path_factory)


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
    due, anchors, addresses, embedded = [first], {}, set(), set()
    while due:
        page = visit(path := due.pop())
        anchors[path] = page.evaluate("[...document.querySelectorAll('[id]')].map(({id}) => id)")
        assert len(set(anchors[path])) == len(anchors[path])
        assert page.locator("nav a").all_inner_texts() == page.locator("h2").all_inner_texts() != []
        addresses |= set(page.evaluate(LINKS))
        embedded |= {each for name in page.evaluate(DOWNLOADS) for each in path.parent.rglob(name)}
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

    linked = set(map(path_of, addresses)) | embedded | {first}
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
    assert page.locator("main > :first-child").bounding_box()["y"] < 200
    assert verdict["y"] < 450, "it begins on the first screen, after the problem"
    assert verdict["y"] < page.locator("nav").bounding_box()["y"]
    assert page.locator(".verdict .scroll").evaluate_all(
        "(all) => all.every((s) => s.scrollWidth <= s.clientWidth)"
    )
    words = page.evaluate(WORDS)
    assert not re.findall(r"\d (?:%|min|km|m/s|kg|days|years|h)(?!\w)", words), (
        "a number could break from its unit"
    )
    assert not re.findall(r"\d\.\d{3,}\s(?:%|min|km(?!/)|m/s|kg|days|years)", words), "false precision"
    if width == NARROW:
        sizes_px = page.evaluate(TAP_SIZES)
        assert sizes_px
        assert [text for text, size in sizes_px if size < FINGER_PX] == []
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


def words_of(page, selector):
    return " ".join(page.inner_text(selector).split())


@pytest.mark.parametrize("width", [WIDE, NARROW])
def test_a_report_opens_with_its_problem_and_each_requirement_with_its_margin(written, visit, width):
    folder = written("mission").parent
    page, limit = visit(written("mission"), width), result(folder)["limits"][0]
    assert words_of(page, ".problem") == (
        "Targets Chile, Japan, as 8 points weighted by area. Sensor Elevation mask 10°. "
        "Constellation 2 satellites in 1 plane, on one launch. "
        "Period Mission life of 365 days from 2024-01-01."
    )
    assert page.inner_text(".lead") == "Requirement not met: coverage."
    assert "2 satellites in 1 plane at 550 km altitude and 60.0° inclination" in words_of(page, ".verdict")
    shown = {row.pop("Requirement"): row for row in table_with(page, "Margin")}
    assert shown["Coverage at least 90 %"] == {
        "Status": "Not met",
        "Value": f"{limit['value']:.2f} %",
        "Margin": f"−{90 - limit['value']:.2f} points",
    }
    need_m_s = max(float(row["deployment_delta_v_m_s"]) for row in rows(folder / "budgets.csv"))
    assert shown["Deployment delta-v at most 60 m/s"] == {
        "Status": "Met",
        "Value": f"{need_m_s:.1f} m/s",
        "Margin": f"{max(60 - need_m_s, 0):.1f} m/s",
    }


def test_the_verdict_says_which_solar_activity_it_holds_for(written, visit):
    (satellite, _) = rows(written("mission").parent / "budgets.csv")
    years = float(satellite["quiet_reentry_years"])
    assert float(satellite["reentry_years"]) < 10 < years
    verdict = words_of(visit(written("mission")), ".verdict")
    assert "hold only for solar activity F10.7 = 150" in verdict
    assert (
        f"At low activity (70), post-mission orbital lifetime would be {years:.1f} years, which fails"
        in verdict
    )


@pytest.mark.parametrize("width", [WIDE, NARROW])
def test_a_reconfiguration_names_the_satellite_that_failed(written, visit, width):
    page = visit(written("reconfigure"), width)
    assert f"Failed {FLEET.read_text().splitlines()[0].strip()}, selected by 90001." in words_of(
        page, ".problem"
    )
    assert page.inner_text(".lead").startswith("Recommended: ")


def test_each_metric_of_a_target_is_in_the_column_that_the_page_names(written, visit):
    page = visit(written("mission"))
    columns = {row["Metric of one target"]: row["Column"] for row in table_with(page, "Column")}
    assert len(columns) == 6
    targets = rows(written("mission").parent / "targets.csv")
    for shown in table_with(page, "Target"):
        region, place = re.match(r"(\w+) \(([\d.]+)°", shown.pop("Target")).groups()
        (row,) = (row for row in targets if round(abs(float(row["lat_deg"])), 2) == float(place))
        assert row["region"] == region
        for label, cell in shown.items():
            value = float(cell.split()[0].replace(",", ""))
            assert value == pytest.approx(float(row[columns[label]]), abs=0.05, rel=5e-4)


def test_the_worst_target_and_region_agree_with_the_cards(written, visit):
    page = visit(written("mission"))
    regions, worst = table_with(page, "Region"), table_with(page, "Target")[0]
    assert {row["Region"] for row in regions} == {"Chile", "Japan"}
    assert worst["Target"] in words_of(page, ".cards")
    assert worst["Target"].startswith(regions[0]["Region"])
    assert regions[0]["Maximum revisit time"] in words_of(page, ".cards")


def test_a_click_gives_a_table(written, visit):
    page = visit(written("mission"))
    with page.expect_download() as download:
        page.get_by_role("link", name="budgets.csv").first.click()
    assert download.value.path().read_bytes() == written("mission").with_name("budgets.csv").read_bytes()


@pytest.mark.parametrize("width", [WIDE, NARROW])
def test_element_sets_download_from_a_page_that_was_sent_alone(written, visit, tmp_path, width):
    page = visit(Path(shutil.copy(written("mission"), tmp_path)), width)
    for name in ("design.tle", "design.omm.json", "design.omm.xml", "release.tle"):
        with page.expect_download() as download:
            page.get_by_role("link", name=name).click()
        assert download.value.suggested_filename == name
        assert download.value.path().read_bytes() == written("mission").with_name(name).read_bytes()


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
    tried = table_with(visit(written("size")), "Element sets")
    assert {row["Status"].removesuffix(" verified") for row in tried} == {"Met", "Not met"}
    assert all(row["Status"].startswith("Met") == (float(row["Coverage (%)"]) >= 30) for row in tried)
