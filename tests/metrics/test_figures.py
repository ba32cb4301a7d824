"""Verified and sampled figures against brute force, and at their limits."""

from datetime import timedelta

import numpy as np
import pytest
from metrics import truth
from metrics.scenes import START, orbit, scene, site, site_file

from orbitune.metrics import ephemerides
from orbitune.metrics.coverage import sample_positions, sampled_metrics
from orbitune.metrics.gaps import verify
from orbitune.orbits.frames import sun_direction
from orbitune.problem.windows import Grid

EDGE_MIN = 0.1 / 60  # a tenth of what is promised, as both sides take UTC for UT1
ROUNDING = 1e-9
GEOSTATIONARY = orbit(35786, 35786, 0)  # over longitude -100 at START


def random_optics(rng, lowest_mask_deg):
    off_nadir = {"max_off_nadir_deg": rng.uniform(10, 70)} if lowest_mask_deg >= 0 else {}
    cone = [{}, off_nadir, {"swath_km": rng.uniform(1000, 6000)}]
    daylight = {"min_sun_elevation_deg": rng.uniform(-20, 20)} if rng.random() < 0.4 else {}
    return {"min_elevation_deg": rng.uniform(lowest_mask_deg, 30)} | cone[rng.integers(3)] | daylight


def random_scene(folder, seed, site_count):
    """Four designed satellites in two planes, and two fixed ones. Also returns each one's optics."""
    rng = np.random.default_rng(seed)
    satellites, lowest_mask_deg = [], -5 if seed % 4 == 3 else 0
    for _ in range(6):
        perigee_km, excess_km = rng.uniform(300, 2500), rng.choice([20, 3000, 40000]) * rng.random()
        epoch = START - timedelta(days=rng.uniform(-1, 3))
        angles = rng.uniform(0, 180), *rng.uniform(0, 360, 3)
        satellites.append(orbit(perigee_km, perigee_km + excess_km, *angles, epoch=epoch))
    sites = [
        site(
            np.degrees(np.arcsin(rng.uniform(-1, 1))),
            rng.uniform(-180, 180),
            height_km=rng.uniform(-0.4, 8),
            mask_deg=rng.uniform(lowest_mask_deg, 40) if rng.random() < 0.3 else "",
            weight=0 if n == 1 else rng.uniform(0.1, 5),
        )
        for n in range(site_count)
    ]
    shared, own = (random_optics(rng, lowest_mask_deg) for _ in range(2))
    problem, design = scene(
        folder,
        satellites[:4],
        sites,
        satellites[4:],
        earth=("wgs84", "sphere")[seed % 2],
        constellation={"planes": 2},
        sensor=shared | {"fold": 1 + seed % 3, "planes": [own, {}]},
        window={"hours": rng.uniform(2, 3), "offsets_days": [0, rng.uniform(1, 9)]},
    )
    sensor = problem.settings.sensor
    return problem, design, [sensor.of_plane(0)] * 2 + [sensor.of_plane(1)] * 2 + [sensor] * 2


@pytest.mark.parametrize("seed", range(9))
def test_every_verified_figure_against_brute_force(tmp_path, seed):
    problem, design, optics = random_scene(tmp_path, seed, 8)
    objective, length = problem.objectives[0], problem.length_min
    rows = []
    for start in problem.starts_min:
        seconds = 60 * np.linspace(start, start + length, round(60 * length))
        for passes in truth.all_passes(
            problem, design + problem.fleet.satellites, optics, objective.sites, seconds
        ):
            gaps = truth.gaps(passes, objective.fold, seconds[0], seconds[-1]) / 60
            is_unseen = len(gaps) == 1 and gaps[0] == (seconds[-1] - seconds[0]) / 60
            rows.append((gaps.sum(), gaps.max(initial=0), len(gaps), (gaps**2).sum(), is_unseen))
    total, longest, count, squares, unseen = np.reshape(rows, (2, len(objective), 5)).transpose(2, 0, 1)
    weight = objective.sites.weight

    def mean(values):
        return np.average(values.mean(0), weights=weight)

    (ours,) = verify(problem, design)
    assert ours.count.tolist() == count.tolist()
    assert ours.longest == pytest.approx(longest, abs=2 * EDGE_MIN)
    assert ours.metrics().model_dump() == {
        "coverage_pct": pytest.approx(100 - 100 * mean(total) / length, abs=200 * EDGE_MIN / length),
        "mean_max_revisit_min": pytest.approx(mean(longest), abs=EDGE_MIN),
        "max_revisit_min": pytest.approx(longest[:, weight > 0].max(), abs=2 * EDGE_MIN),
        "mean_revisit_min": pytest.approx(mean(total / count.clip(1)), abs=EDGE_MIN),
        "time_average_gap_min": pytest.approx(mean(squares) / length, abs=2 * EDGE_MIN),
        "mean_response_min": pytest.approx(mean(squares) / length / 2, abs=EDGE_MIN),
        "unseen_targets": unseen[:, weight > 0].all(0).sum(),
    }


@pytest.mark.parametrize("seed", range(9))
def test_sampled_figures_against_brute_force(tmp_path, seed):
    problem, design, optics = random_scene(tmp_path, seed, 70)
    objective, samples = problem.objectives[0], 45
    where = list(truth.places(objective.sites, problem.settings.earth))
    served = []
    for start in problem.starts_min:
        minutes = start + np.linspace(0, problem.length_min, samples)
        sun, in_view = sun_direction(problem.start, minutes), 0
        for satellite, own in zip(design + problem.fleet.satellites, optics, strict=True):
            track = truth.earth_fixed_km(satellite, problem.start, 60 * minutes)
            in_view += np.array([truth.has_access(track, sun, place, own) for place in where], int)
        served.append(in_view >= objective.fold)
    runs = np.apply_along_axis(truth.longest_run, 2, ~np.array(served))
    longest_min, weight = runs * problem.length_min / (samples - 1), objective.sites.weight

    grid = Grid.of(problem, samples)
    (figures,) = sampled_metrics(problem, design, grid)
    (worst_min,) = sample_positions(problem, grid.positions(design)[:, None], grid)[0].max_revisit_min
    assert figures.coverage_pct == pytest.approx(100 * np.average(np.mean(served, (0, 2)), weights=weight))
    assert figures.mean_max_revisit_min == pytest.approx(np.average(longest_min.mean(0), weights=weight))
    assert worst_min == pytest.approx(longest_min[:, weight > 0].max())


@pytest.mark.parametrize("seed", range(6))
def test_spans_of_time_join_without_a_seam(tmp_path, monkeypatch, seed):
    problem, design, _ = random_scene(tmp_path, seed, 200)
    (whole,) = verify(problem, design)
    monkeypatch.setattr(ephemerides, "POSITIONS_IN_SPAN", 1)
    (joined,) = verify(problem, design)
    assert joined.count.tolist() == whole.count.tolist()
    assert joined.total == pytest.approx(whole.total, abs=EDGE_MIN)
    assert joined.longest == pytest.approx(whole.longest, abs=EDGE_MIN)


def test_a_window_is_the_same_alone_and_among_others(tmp_path):
    problem, design, _ = random_scene(tmp_path, 0, 20)
    (alone,) = verify(problem.windows()[1], design)
    assert alone.longest[0].tolist() == verify(problem, design)[0].longest[1].tolist()


@pytest.mark.parametrize("seed", range(8))
def test_full_coverage_is_exactly_100_whatever_the_weights(tmp_path, seed):
    sites = [site(n - 20, -100, weight=w) for n, w in enumerate(np.random.default_rng(seed).random(40))]
    problem, design = scene(
        tmp_path, [GEOSTATIONARY], [*sites, site(0, 80, weight=0)], window={"hours": 1.01}
    )
    figures = verify(problem, design)[0].metrics().model_dump()
    assert figures == dict.fromkeys(figures, 0) | {"coverage_pct": 100}
    assert sampled_metrics(problem, design, Grid.of(problem, 7))[0].coverage_pct == 100


def test_an_unseen_target_has_one_gap_as_long_as_the_window(tmp_path):
    sites = [site(0, -100, weight=3), site(0, 80)]
    figures = verify(*scene(tmp_path, [GEOSTATIONARY], sites, window={"hours": 10}))[0].metrics()
    assert figures.model_dump() == pytest.approx(
        {
            "coverage_pct": 75,
            "mean_max_revisit_min": 150,
            "max_revisit_min": 600,
            "mean_revisit_min": 150,
            "time_average_gap_min": 150,
            "mean_response_min": 75,
            "unseen_targets": 1,
        },
        abs=ROUNDING,
    )


def test_gaps_cut_by_the_ends_of_the_window_count(tmp_path):
    satellite = orbit(800, 800, 90)  # over the pole a quarter of an orbit from its node
    quarter_min = 1440 / satellite.mean_motion_rev_day / 4
    (gaps,) = verify(*scene(tmp_path, [satellite], [site(90, 0)], window={"hours": 2 * quarter_min / 60}))
    assert gaps.count.item() == 2
    assert gaps.longest.item() == pytest.approx(gaps.total.item() / 2, rel=0.01)


def test_each_goal_has_its_own_targets_and_sensor(tmp_path):
    north = site_file(tmp_path / "north.csv", [site(60, -100)])  # the satellite stands 22 degrees high
    extra = {
        name: {"targets": north, "sensor": {"min_elevation_deg": m}} for name, m in (("a", 20), ("b", 24))
    }
    problem, design = scene(tmp_path, [GEOSTATIONARY], [site(0, 80)], extra_objectives=extra)
    assert [gaps.metrics().coverage_pct for gaps in verify(problem, design)] == [0, 100, 0]
    assert [f.coverage_pct for f in sampled_metrics(problem, design, Grid.of(problem, 24))] == [0, 100, 0]
