"""Fleets from files: choosing satellites, stale and decayed ones, and designs read back."""

import pickle
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from metrics import truth
from metrics.scenes import START, orbit, scene, site, tle_file

from orbitune.build import design_problem, evaluation_problem
from orbitune.errors import InputError
from orbitune.io.element_sets import format_tle
from orbitune.metrics.coverage import sampled_metrics
from orbitune.metrics.ephemerides import passes
from orbitune.metrics.gaps import verify
from orbitune.metrics.separation import closest_approach
from orbitune.problem.fleets import checked_fleet, read_fixed_fleet
from orbitune.problem.windows import Grid
from orbitune.settings.root import Settings

EDGE_MIN = 1 / 60
STEADY = orbit(700, 710, 98)
FALLING = orbit(200, 205, 89, bstar=0.005)
SMALL = {"constellation": {"planes": 2, "per_plane": 2}, "targets": {"count": 50}}


def life_min(satellite):
    record = satellite.satrec()
    return next(minute for minute in range(10**6) if record.sgp4_tsince(float(minute))[0])


@pytest.fixture
def choose(tmp_path):
    names = ["SENTINEL-2B", "SENTINEL-2C", "IRIDIUM 100 [+]", "ISS (ZARYA)"]
    file = tmp_path / "fleet.tle"
    file.write_text(format_tle([replace(STEADY, name=s, catalog_number=n) for n, s in enumerate(names, 1)]))
    return lambda select: [
        s.catalog_number for s in read_fixed_fleet(Settings(fleet={"file": file, "select": select}).fleet)
    ]


@pytest.mark.parametrize(
    ("select", "numbers"),
    [
        (None, [1, 2, 3, 4]),
        (2, [2]),
        ("00004", [4]),
        ("sentinel*", [1, 2]),
        ("IRIDIUM 100 [+]", [3]),
        (["ISS (ZARYA)", "*-2B", 1], [1, 4]),
    ],
)
def test_select_by_number_or_name(choose, select, numbers):
    assert choose(select) == numbers


def test_a_selection_that_finds_nothing_is_refused(choose):
    with pytest.raises(InputError, match=r"fleet\.select: .*'LANDSAT\*'"):
        choose([1, "LANDSAT*"])
    with pytest.raises(InputError, match=r"fleet\.select: needs a fleet\.file"):
        evaluation_problem(Settings(fleet={"select": 1}))


def test_the_window_starts_at_the_newest_epoch_and_stale_sets_are_named(tmp_path, caplog):
    ages = [replace(STEADY, epoch=START + timedelta(days=days)) for days in (0, 30, 20)]
    problem, _ = evaluation_problem(Settings(fleet={"file": tle_file(tmp_path / "fleet.tle", ages)}))
    assert (problem.start, len(problem.fleet)) == (START + timedelta(days=30), 3)
    assert "up to 30 days" in caplog.text
    assert ": SAT-1. " in caplog.text


def test_a_satellite_counts_until_it_decays(tmp_path, caplog):
    life, pole = life_min(FALLING), [site(90, 0, mask_deg=0)]
    problem, _ = scene(tmp_path, fleet=[FALLING], sites=pole, window={"hours": 4 * life / 60})
    assert "decay before the window ends" in caplog.text
    objective, sensor = problem.objectives[0], problem.settings.sensor
    (expected,) = truth.all_passes(
        problem, [FALLING], [sensor], objective.sites, np.arange(60.0 * (life - 1))
    )
    assert len(expected) > 1
    ours = [(p.start_min, p.end_min) for p in passes(problem, (), objective)]
    np.testing.assert_allclose(ours, expected / 60, rtol=0, atol=EDGE_MIN)
    assert verify(problem, ())[0].longest.item() == pytest.approx(
        4 * life - expected.max() / 60, abs=EDGE_MIN
    )


@pytest.mark.parametrize(("bstar", "days"), [(0.01, 30), (-0.01, 3650), (0.01, -365)])
def test_a_decayed_satellite_does_not_come_back(tmp_path, caplog, bstar, days):
    fallen = orbit(300, 300, 53, bstar=bstar)
    assert fallen.satrec().sgp4_tsince(1440.0 * days)[0] == 0  # SGP4 itself sees nothing wrong by then
    keys = {"sites": [site(60, 0), site(-60, 0)], "window": {"start": START + timedelta(days=days)}}
    alone, design = scene(tmp_path, [STEADY], **keys)
    beside, _ = scene(tmp_path, [STEADY], fleet=[fallen], **keys)
    assert ("decay before the window starts" if days > 0 else "back to the window") in caplog.text
    assert np.isnan(beside.fleet.teme_km(np.linspace(0, 1440, 9))).all()
    assert verify(beside, design)[0].metrics() == verify(alone, design)[0].metrics()
    assert sampled_metrics(beside, design, Grid.of(beside, 240)) == sampled_metrics(
        alone, design, Grid.of(alone, 240)
    )
    assert closest_approach(beside, design) is None


@pytest.mark.parametrize(
    ("window", "day"),
    [
        ({"start": START - timedelta(days=50)}, 0),
        ({"start": START + timedelta(days=90)}, 100),
        ({"start": START + timedelta(days=30), "hours": 24 * 60}, 100),
        ({"start": START, "hours": 24 * 300}, 0),
        ({"start": START, "offsets_days": [190]}, 200),
        ({}, 200),
    ],
)
def test_a_history_gives_the_set_nearest_the_window(tmp_path, window, day):
    history = [
        replace(STEADY, name="A", catalog_number=7, epoch=START + timedelta(days=d)) for d in (100, 200, 0)
    ]
    (tmp_path / "history.tle").write_text(format_tle(history))
    problem, _ = evaluation_problem(
        Settings(**SMALL, fleet={"file": tmp_path / "history.tle"}, window=window)
    )
    assert [s.epoch for s in problem.fleet.satellites] == [START + timedelta(days=day)]


@pytest.mark.parametrize(
    ("hours", "when"),
    [(-48, "before the window starts"), (6, "before the window ends"), (240, "within 30 days")],
)
def test_a_decay_date_is_honoured_and_told(caplog, hours, when):
    decay, minutes = START + timedelta(hours=hours), np.arange(0.0, 1440.0, 60.0)
    fleet = checked_fleet([replace(STEADY, name="GONE", decay=decay)], START, 1440.0)
    assert np.isnan(fleet.teme_km(minutes)[0, :, 0]).tolist() == (minutes >= 60 * hours).tolist()
    assert when in caplog.text
    assert f"GONE has the decay date {decay:%Y-%m-%d}" in caplog.text


def test_a_decay_soon_after_the_window_is_told_with_its_time(caplog):
    life = life_min(FALLING)
    assert checked_fleet([FALLING], START, life / 2).ends_min.tolist() == [np.inf]
    assert "within 30 days after the window" in caplog.text
    assert f"decays after about {life / 60:.0f} h" in caplog.text


def test_a_decay_long_after_the_window_is_not_told(caplog):
    checked_fleet([replace(STEADY, decay=START + timedelta(days=32))], START, 1440.0)
    assert not caplog.text


def test_a_fleet_reaches_other_processes_with_its_decays():
    fleet, minutes = checked_fleet([STEADY, FALLING], START, 1e5), np.linspace(0, 1e5, 200)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fleet)).teme_km(minutes), fleet.teme_km(minutes))


@pytest.fixture
def run(tmp_path):
    """A run's folder, with its problem and its design."""
    problem, design = evaluation_problem(Settings(**SMALL, window={"start": "2026-03-01T05:00"}))
    (tmp_path / "design.tle").write_text(format_tle(design))
    return tmp_path, problem, design


def test_a_runs_folder_stands_for_its_design(run):
    folder, problem, design = run
    for keys in ({"design": folder}, {"fleet": {"file": folder}}):
        again = evaluation_problem(Settings(**SMALL, **keys))
        assert verify(*again)[0].longest == pytest.approx(verify(problem, design)[0].longest, abs=EDGE_MIN)


def test_a_folder_without_a_design_is_refused(tmp_path):
    with pytest.raises(InputError, match=tmp_path.name):
        evaluation_problem(Settings(design=tmp_path))


def test_satellites_added_to_an_earlier_design_get_new_numbers(run):
    problem = design_problem(Settings(**SMALL, fleet={"file": run[0]}))
    everyone = problem.satellites(problem.initial) + problem.fleet.satellites
    assert len({satellite.catalog_number for satellite in everyone}) == 8


def test_a_design_flies_on_to_another_window(run):
    folder, problem, design = run
    (expected,) = verify(replace(problem, starts_min=(9.25 * 1440,)), design)
    later = Settings(**SMALL, design=folder, window={"start": problem.start + timedelta(days=9.25)})
    assert verify(*evaluation_problem(later))[0].longest == pytest.approx(expected.longest, abs=EDGE_MIN)

    restarted = design_problem(later.replace({"constellation.arg_perigee_deg": [0, 360]}))
    (gaps,) = verify(restarted, restarted.satellites(restarted.initial))
    assert gaps.longest == pytest.approx(expected.longest, abs=EDGE_MIN)


@pytest.mark.parametrize(
    "held",
    [
        {"altitude_km": "start", "eccentricity": "start"},
        {"altitude_km": [400, 2000], "eccentricity": "start", "max_apogee_km": 1300},
        {"perigee_km": "start", "excess_km": "start", "max_apogee_km": 1200},
        {"perigee_km": [400, 2000], "excess_km": "start", "max_apogee_km": 1300},
    ],
)
def test_a_design_supplies_the_values_that_are_held(tmp_path, held):
    design = [orbit(600, 700, 50, anomaly_deg=10), orbit(1001, 1200, 98, anomaly_deg=70)]
    keys = {"planes": 2, "per_plane": 1, "inclination_deg": "start"} | held
    problem = design_problem(
        Settings(design=tle_file(tmp_path / "design.tle", design), constellation=keys, targets={"count": 1})
    )
    for ours, given in zip(problem.satellites(problem.initial), design, strict=True):
        assert truth.tle_lines(ours)[1][8:63] == truth.tle_lines(given)[1][8:63]


@pytest.mark.parametrize(("days", "is_stale"), [(10, False), (40, True), (-40, True)])
@pytest.mark.parametrize("build", [design_problem, evaluation_problem])
def test_a_design_far_from_the_window_is_warned_of(run, caplog, build, days, is_stale):
    folder, problem, _ = run
    build(Settings(**SMALL, design=folder, window={"start": problem.start + timedelta(days=days)}))
    assert ("window.start=2026-03-01" in caplog.text) == is_stale


@pytest.mark.parametrize("window", [{"hours": 240}, {"start": START + timedelta(days=30)}])
def test_a_design_that_decays_is_not_evaluated(tmp_path, window):
    with pytest.raises(InputError, match=r"design: .* decay .*: SAT-2\. .*fleet\.file"):
        scene(tmp_path, [STEADY, FALLING], window=window)
