"""Users' YAML, and what a run says of the files that it read."""

import pytest
import yaml
from cli.command import PROBLEM, result, run, succeed

from orbitune.settings.base import dotted

pytestmark = pytest.mark.usefixtures("undrawn")
HEADER = "# @package _global_\n"


@pytest.fixture
def composed(here):
    def composed(content):
        (here / "experiment").mkdir(exist_ok=True)
        (here / "experiment" / "mine.yaml").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return run("evaluate", "--config-dir", ".", "experiment=mine", "--cfg", "job")

    return composed


# The spellings of each key, with their meanings.
SPELLINGS = {
    "constellation.inclination_deg": [("060", 60), ("[045, 098]", [45, 98]), ("&tilt 51:36", 51.6)],
    "constellation.raan_deg": [("[-010, 00]", [-10, 0])],
    "constellation.planes": [("010", 10)],
    "constellation.node_local_time_h": [
        ("10:30", 10.5),
        ("[06:00, 18:45:00]", [6, 18.75]),
        ("'22:30'", 22.5),
    ],
    "window.hours": [("1:30", 1.5)],
    "window.start": [("2025-03-01 10:30:00", "2025-03-01 10:30:00")],
    "sensor.min_elevation_deg": [("-.5", -0.5)],
    "targets.name": [("[NO, SE]", ["NO", "SE"])],
    "targets.sites": [("[[007, -0:30, 020]]", [["007", -0.5, 20]])],
    "targets.sheet": [("2024.10", "2024.10")],
    "fleet.select": [("[00123, 25544]", ["00123", "25544"]), ("null", None)],
}


@pytest.mark.parametrize("nth", range(max(map(len, SPELLINGS.values()))))
def test_a_value_means_what_was_typed(composed, nth):
    chosen = {key: spellings[nth] for key, spellings in SPELLINGS.items() if nth < len(spellings)}
    sections = {}
    for key, (typed, _) in chosen.items():
        section, name = key.split(".")
        sections[section] = sections.get(section, f"{section}:\n") + f"  {name}: {typed} # é\n"
    config = dotted(yaml.safe_load(composed(HEADER + "".join(sections.values())).out))
    assert {key: config[key] for key in chosen} == {key: meant for key, (_, meant) in chosen.items()}


@pytest.mark.parametrize(
    "line",
    ["altitude_km: 1,200", "altitude_km: 9:10", "node_local_time_h: 10:75", "\tplanes: 2", "per_plane: 3"],
)
def test_a_doubtful_value_is_refused_by_line(composed, line):
    ended = composed(f"{HEADER}constellation:\n  per_plane: 2\n  {line}\n")
    assert ended.status == 2
    assert "mine.yaml, line 4" in ended.err


@pytest.mark.parametrize(
    ("above", "encoding"),
    [
        ("", "utf-8"),
        (HEADER, "utf-8-sig"),
        ("---\n" + HEADER, "utf-16"),
        ("# Ours\n\n" + HEADER, "utf-8"),
        ("%YAML 1.1\n--- " + HEADER, "utf-8-sig"),
    ],
)
def test_an_experiment_loads_however_it_begins(composed, above, encoding):
    assert yaml.safe_load(composed(f"{above}seed: 7\r\n".encode(encoding)).out)["seed"] == 7


def test_a_group_may_name_its_package_below_a_comment(here):
    (here / "mine").mkdir()
    (here / "mine" / "low.yaml").write_text("# Ours\n\n# @package constellation\naltitude_km: 0400\n")
    ended = succeed("evaluate", "--config-dir", ".", "+mine=low", "--cfg", "job")
    assert yaml.safe_load(ended.out)["constellation"]["altitude_km"] == 400


def test_an_argument_of_a_users_method_is_not_taken_for_a_column(composed):
    assert yaml.safe_load(composed("method: {_target_: a.b, weight: 2}").out)["method"]["weight"] == 2


def test_a_run_says_how_it_read_each_file(here):
    (here / "sites.csv").write_text("name,lat,West Longitude,<b>owner\nA,10,20,us\n")
    (here / "plan.csv").write_text("altitude_km,inc,raan,M\n550,53,0,0\n")
    ended = succeed(
        "evaluate", "targets=points", "targets.file=sites.csv", "fleet.file=plan.csv", "hydra.run.dir=run"
    )
    plan, sites = result("run")["inputs"]
    assert plan.startswith("plan.csv: 1 element set from Keplerian elements")
    assert "'West Longitude' (degrees west)" in sites
    assert (ended.said, result("run")["warnings"]) == ([f"Read {plan}", f"Read {sites}"], [])
    report = (here / "run" / "report.html").read_text("utf-8")
    assert "(degrees west)" in report
    assert "&lt;b&gt;owner" in report


def test_a_sizing_says_it_once(here):
    (here / "sites.csv").write_text("lat,lon\n60,20\n")
    problem = "targets=points", "targets.file=sites.csv", "require.coverage_pct=1", "require.max_satellites=2"
    ended = succeed(
        "size",
        *problem,
        "steps=2",
        "method.effort=0.01",
        "window.lifetime_days=0",
        "report=false",
        "hydra.run.dir=run",
    )
    (line,) = result("run")["inputs"]
    assert ended.said.count(f"Read {line}") == 1


def test_a_runs_elements_fly_as_its_design_does(here):
    succeed(
        "evaluate",
        *PROBLEM,
        "window.lifetime_days=0",
        "constellation.altitude_km=612.3456",
        "hydra.run.dir=first",
    )
    for name in ("elements.csv", "design.omm.json"):
        targets = [key for key in PROBLEM if not key.startswith("constellation.")]
        succeed("evaluate", *targets, f"fleet.file=first/{name}", f"hydra.run.dir={name}")
        assert result(name)["metrics"]["verified"] == pytest.approx(result("first")["metrics"]["verified"])
