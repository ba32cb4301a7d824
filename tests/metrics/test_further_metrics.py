"""The least elevation, PDOP, latency, one lost and eclipses, against brute force and closed forms."""

import itertools
import math
from dataclasses import replace

import ephem
import numpy as np
import pytest
import torch
from cli.command import TINY, run
from loss.pipeline import assert_matches_differences
from metrics import truth
from metrics.scenes import START, orbit, scene, site, site_file, tle_file
from scipy.spatial import ConvexHull
from skyfield.geometry import intersect_line_and_sphere

import orbitune
from orbitune import ConstellationModule, Settings, evaluate, optimize
from orbitune.evaluation.evaluation import Evaluation
from orbitune.metrics import eclipse
from orbitune.orbits.fleet import Fleet

R_KM = truth.RADIUS_KM
GLOBE = {"latitude_deg": [-90, 90], "count": 64}
CONTINUOUS = {"coverage_weight": 0, "revisit_weight": 0, "elevation_weight": 1}
STATIONS = {"sites": [["Svalbard", 78.23, 15.41], ["Cuiabá", -15.55, -56.07]], "min_elevation_deg": 5}
ELEVATION_DEG = 0.02
EDGE_MIN = 2 / 60


def scattered(count, altitude_km, seed=0):
    random = np.random.default_rng(seed)
    return [
        orbit(altitude_km, altitude_km + 20, random.uniform(30, 100), *random.uniform(0, 360, 3))
        for _ in range(count)
    ]


def measured(folder, design, metric, **keys):
    keys["window"] = {"start": START, "hours": 4, "lifetime_days": 0} | keys.get("window", {})
    return evaluate(Settings(design=tle_file(folder / "design.tle", design), extra_metrics=metric, **keys))


def elevations_deg(design, lat_deg, lon_deg, seconds):
    """[satellites, places, times] on a sphere."""
    lat, lon = np.radians(np.atleast_1d(lat_deg)), np.radians(np.atleast_1d(lon_deg))
    up = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])[:, None]
    return np.array(
        [90 - truth.angle_deg(truth.earth_fixed_km(s, START, seconds) - R_KM * up, up) for s in design]
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_least_elevation_on_the_globe_is_that_of_the_convex_hull(tmp_path, seed):
    """Each face of the hull of the satellites' directions gives a place furthest from every subpoint."""
    design = [replace(s, eccentricity=0.0) for s in scattered(14, 15000, seed)]
    found = measured(tmp_path, design, "least_elevation", targets=GLOBE, earth="sphere").verified
    tracks = np.array([truth.earth_fixed_km(s, START, np.arange(0, 4 * 3600 + 1, 10.0)) for s in design])
    radii = np.linalg.norm(tracks, axis=-1, keepdims=True)
    cosine = min(-ConvexHull(each).equations[:, 3].max() for each in (tracks / radii).swapaxes(0, 1))
    expected_deg = math.degrees(math.atan2(cosine - R_KM / radii.mean(), math.sqrt(1 - cosine**2)))
    assert found.least_elevation_deg == pytest.approx(expected_deg, abs=ELEVATION_DEG)
    assert found.elevation_margin_deg == pytest.approx(found.least_elevation_deg - 10, abs=1e-4)
    there = (
        found.least_elevation_lat_deg,
        found.least_elevation_lon_deg,
        np.array([86400 * found.least_elevation_day]),
    )
    assert elevations_deg(design, *there).max() == pytest.approx(found.least_elevation_deg, abs=0.002)


def test_a_regions_worst_place_is_found_between_its_targets(tmp_path):
    """Under one geostationary satellite, it is the furthest corner."""
    (tmp_path / "box.wkt").write_text("POLYGON ((-110 10, -70 10, -70 45, -110 45, -110 10))")
    design, box = [orbit(35786, 35786, 0)], {"kind": "region", "file": tmp_path / "box.wkt", "count": 5}
    found = measured(tmp_path, design, "least_elevation", targets=box, earth="sphere").verified
    assert (found.least_elevation_lat_deg, found.least_elevation_lon_deg) == pytest.approx(
        (45, -70), abs=0.01
    )
    assert found.least_elevation_deg == pytest.approx(
        elevations_deg(design, 45, -70, np.arange(0, 14401.0, 60)).min(), abs=ELEVATION_DEG
    )


@pytest.mark.parametrize("fold", [1, 3])
def test_sites_have_their_own_masks_and_the_foldth_satellite_counts(tmp_path, fold):
    design, places = scattered(20, 2000), [(10, 20, 30), (-40, 100, 0), (60, -70, 10)]
    targets = site_file(
        tmp_path / "sites.csv",
        [site(*each[:2], mask_deg=each[2]) for each in places] + [site(0, 0, mask_deg=80, weight=0)],
    )
    found = measured(
        tmp_path, design, "least_elevation", targets=targets, earth="sphere", sensor={"fold": fold}
    )
    lat, lon, mask = np.transpose(places)
    margins = np.sort(elevations_deg(design, lat, lon, np.arange(0, 14400.1, 0.5)), 0)[-fold] - mask[:, None]
    assert found.verified.elevation_margin_deg == pytest.approx(margins.min(), abs=ELEVATION_DEG)


def test_the_best_rosette_of_five_is_ballards():
    """He gives 5/5/1 at 43.66 degrees, with R = 69.15 degrees."""
    fleet = {"planes": 5, "per_plane": 1, "altitude_km": 20200, "eccentricity": 0, "inclination_deg": [0, 90]}
    keys = {
        "targets": GLOBE,
        "earth": "sphere",
        "objective": CONTINUOUS,
        "window": {"hours": 6, "lifetime_days": 0},
    }
    found = optimize(Settings(constellation=fleet, steps=0, **keys))
    assert found.best_walker_pattern.name == "Walker delta 5/5/1"
    assert found.elements["inclination_deg"] == pytest.approx(43.66, abs=0.3)
    elevation = math.radians(found.verified.least_elevation_deg)
    radius_deg = math.degrees(math.acos(math.cos(elevation) * R_KM / (R_KM + 20200)) - elevation)
    assert radius_deg == pytest.approx(69.15, abs=0.1)


@pytest.mark.parametrize("satellites", [12, 30])
def test_pdop_is_that_of_the_inverted_normal_matrix(tmp_path, satellites):
    design, sites = scattered(satellites, 20000), [site(10, 20, weight=3), site(-50, 100, mask_deg=20)]
    targets = site_file(tmp_path / "sites.csv", sites)
    found = measured(tmp_path, design, "pdop", targets=targets, objective={"pdop_limit": 3}).verified
    tracks = np.array([truth.earth_fixed_km(s, START, np.arange(30, 14400, 60.0)) for s in design]).swapaxes(
        0, 1
    )
    pdops = np.full((2, len(tracks)), 20.0)
    for (n, (position, up, mask)), k in itertools.product(
        enumerate(truth.places(scene(tmp_path, design, sites)[0].objectives[0].sites, "wgs84")),
        range(len(tracks)),
    ):
        sight = tracks[k] - position
        sight = sight[90 - truth.angle_deg(sight, up) >= np.nan_to_num(mask, nan=10)]
        if len(sight) >= 4:
            rows = np.column_stack(
                [sight / np.linalg.norm(sight, axis=1, keepdims=True), np.ones(len(sight))]
            )
            pdops[n, k] = min(20, np.sqrt(np.linalg.inv(rows.T @ rows).diagonal()[:3].sum()))
    assert (pdops == 20).any() == (satellites == 12)
    assert found.mean_pdop == pytest.approx(pdops.mean(1) @ [0.75, 0.25], rel=1e-3)
    assert found.pdop_availability_pct == pytest.approx((pdops <= 3).mean(1) @ [75, 25], abs=0.01)


def test_latency_is_from_the_end_of_an_access_to_the_next_contact(tmp_path):
    design, sites = scattered(3, 700), [site(-10, -50, weight=2), site(35, 139), site(70, 20)]
    problem, _ = scene(
        tmp_path, design, sites, extra_metrics="latency", downlink=STATIONS, window={"hours": 12}
    )
    found, waits, weights = Evaluation.of(problem, design).verified(), [], []
    antenna = problem.settings.sensor.model_copy(update={"min_elevation_deg": 5})
    for one in design:
        contacts = np.vstack(
            truth.all_passes(
                problem, [one], [antenna], problem.downlink.sites, np.arange(0, 36 * 3600 + 1, 10.0)
            )
        )
        passes = truth.all_passes(
            problem, [one], [problem.settings.sensor], problem.objectives[0].sites, np.arange(0, 43201, 10.0)
        )
        for accesses, weight in zip(passes, (2, 1, 1), strict=True):
            for end in accesses[accesses[:, 1] < 43200, 1]:
                waits.append(max(0, contacts[contacts[:, 1] >= end, 0].min() - end) / 60)
                weights.append(weight)
    assert min(waits) == 0 < len(waits) - 10
    assert found.mean_latency_min == pytest.approx(np.average(waits, weights=weights), abs=EDGE_MIN)
    assert found.max_latency_min == pytest.approx(max(waits), abs=EDGE_MIN)


@pytest.mark.parametrize(("fold", "over_targets"), [(1, "mean"), (2, "max")])
def test_one_lost_is_the_worst_of_taking_each_out(tmp_path, fold, over_targets):
    design = scattered(7, 9000)
    keys = {
        "targets": {"count": 40},
        "sensor": {"fold": fold},
        "objective": {"over_targets": over_targets},
        "window": {"hours": 12, "offsets_days": [0, 3]},
    }
    found = measured(tmp_path, design, "one_lost", **keys).verified
    others = [measured(tmp_path, design[:n] + design[n + 1 :], [], **keys) for n in range(len(design))]
    n = int(np.argmax([each.verified_loss for each in others]))
    assert found.one_lost_satellite == n + 1
    for name, worst in {"coverage_pct": min, "mean_max_revisit_min": max, "max_revisit_min": max}.items():
        expected = worst(getattr(other.verified, name) for other in others)
        assert getattr(found, f"one_lost_{name}") == pytest.approx(expected, abs=0.01)


def is_sunlit(satellite, second):
    """Skyfield's `is_sunlit` needs a file of the planets, so its test is made here with ephem's Sun."""
    sun = ephem.Sun(ephem.Date(START.replace(tzinfo=None)) + second / 86400)
    direction = np.cos(sun.g_dec) * np.cos(sun.g_ra), np.cos(sun.g_dec) * np.sin(sun.g_ra), np.sin(sun.g_dec)
    position = truth.teme_km(satellite, START, np.array([second]))[0]
    sight = 1.496e8 * sun.earth_distance * np.array(direction) - position
    return np.nan_to_num(intersect_line_and_sphere(sight, -position, R_KM)[1]) <= 0


@pytest.mark.parametrize(
    "satellite", [orbit(550, 560, 53, 40), orbit(600, 12000, 63, 100, 270), orbit(20200, 20200, 55, 95)]
)
@pytest.mark.parametrize("step_min", [8.0, 0.5])
def test_eclipse_edges_are_those_of_skyfields_shadow(satellite, step_min):
    edges_s = 60 * eclipse.eclipses_min(Fleet([satellite], START), 0, 1440, step_min).ravel()
    edges_s = edges_s[(edges_s > 0) & (edges_s < 86400)]
    assert len(edges_s) >= 2
    assert all(is_sunlit(satellite, edge - 2) != is_sunlit(satellite, edge + 2) for edge in edges_s)


@pytest.mark.parametrize("anomaly_deg", [0, 15])
def test_a_grazing_eclipse_of_a_few_minutes_is_found(tmp_path, anomaly_deg):
    satellite = orbit(550, 550, 90, 11, anomaly_deg=anomaly_deg)
    dark_min = sum(not is_sunlit(satellite, second) for second in range(0, 5400, 3)) / 20
    found = measured(tmp_path, [satellite], "eclipse", targets={"count": 1}, window={"hours": 1.5})
    assert 2 < dark_min < 6
    assert found.verified.longest_eclipse_min == pytest.approx(dark_min, abs=0.2)


def test_over_the_life_eclipses_and_beta_reach_their_closed_forms(tmp_path):
    """An equatorial orbit's beta is the Sun's declination, and its longest eclipse falls at an equinox."""
    settings = Settings(
        design=tle_file(tmp_path / "design.tle", [orbit(35786, 35786, 0)]),
        extra_metrics="eclipse",
        targets={"count": 1},
        report=False,
    )
    evaluate(settings, tmp_path / "run")
    found = orbitune.load_result(tmp_path / "run")
    assert (found.verified.min_beta_deg, found.verified.max_beta_deg) == pytest.approx(
        (-23.44, 23.44), abs=0.01
    )
    assert found.eclipses["longest_eclipse_min"] == pytest.approx(
        [1440 * math.asin(R_KM / 42164) / math.pi], abs=0.1
    )
    assert found.metrics.verified.longest_eclipse_min == 0  # in January


RELAXED = {
    "radar": (
        {"altitude_km": [600, 900], "planes": 3},
        {
            "objective": {"latency_weight": 1},
            "targets": {"count": 10},
            "downlink": STATIONS,
            "sensor": {"incidence_deg": [20, 60], "look_side": "right"},
        },
        2.0,
    ),
    "globe": ({"altitude_km": [9000, 12000], "planes": 9}, {"objective": CONTINUOUS, "targets": GLOBE}, 0.15),
    "sites": (
        {"altitude_km": [1500, 2500], "planes": 9},
        {"objective": CONTINUOUS, "targets": {"kind": "points", **{"sites": STATIONS["sites"]}}},
        0.05,
    ),
    "pdop": (
        {"altitude_km": [19000, 24000], "planes": 16},
        {"objective": {"pdop_weight": 1}, "targets": {"count": 20}},
        0.05,
    ),
    "latency": (
        {"altitude_km": [600, 900], "planes": 3},
        {"objective": {"latency_weight": 1}, "targets": {"count": 10}, "downlink": STATIONS},
        1.0,
    ),
}


def relaxed_term(name, tau_deg, samples):
    """The module, and its further term's relaxed value as a function of coordinates."""
    fleet, keys, _ = RELAXED[name]
    objective = keys["objective"] | {"tau_coverage_deg": tau_deg, "interpolate": False}
    fleet = fleet | {"per_plane": 1, "inclination_deg": [30, 100], "init": "random"}
    window = {"hours": 6, "samples": samples}
    module = ConstellationModule(
        Settings(
            **keys | {"objective": objective}, constellation=fleet, window=window, descent={"jitter": False}
        )
    )

    def value(designs):
        return torch.cat([alone(theta[None]) for theta in designs])

    def alone(theta):
        orbits = module.relaxed.orbits(module.problem.space.elements(torch, theta), module.batch())
        return module.problem.terms[1].term.relaxed(orbits)

    return module, value


@pytest.mark.parametrize("name", ["pdop", "latency"])
def test_a_relaxed_term_matches_finite_differences(name):
    module, value = relaxed_term(name, 3, 120)
    assert_matches_differences(value, module.problem.initial, tolerance=1e-3)


@pytest.mark.parametrize("name", ["globe", "sites"])
def test_the_relaxed_elevation_matches_finite_differences(name):
    """Its samples move in jumps as the worst places do, and one may fall within a step, hence the median."""
    module, value = relaxed_term(name, 3, 120)
    theta = module.theta.detach().clone().requires_grad_()
    gradient = torch.autograd.grad(value(theta).sum(), theta)[0][0]
    steepest = gradient.abs().argsort()[-5:]
    steps = 2e-5 * torch.eye(len(gradient), dtype=torch.float64)[steepest]
    differences = (value(theta.detach() + steps) - value(theta.detach() - steps)) / 4e-5
    assert (differences / gradient[steepest] - 1).abs().median() < 0.01


@pytest.mark.parametrize("name", RELAXED)
def test_a_relaxed_term_tends_to_its_exact_value(name):
    errors = []
    for tau_deg, samples in ((4, 100), (0.02, 2500)):
        module, value = relaxed_term(name, tau_deg, samples)
        exact = Evaluation.of(module.problem, module.satellites()).values[module.problem.terms[1].name]
        errors.append(abs(value(module.theta.detach()).item() - exact))
    assert errors[1] < min(errors[0], RELAXED[name][2])


def test_size_can_require_an_elevation():
    """A ring of n over the equator leaves a site there 180 / n degrees from the nearest subpoint."""
    ring = {"altitude_km": 2000, "inclination_deg": 0, "eccentricity": 0}
    keys = {"targets": {"kind": "points", "sites": [["x", 0, 0]]}, "window": {"hours": 3, "lifetime_days": 0}}
    keys |= {"method": {"effort": 0.01}, "report": False}
    require = {"least_elevation_deg": 8, "max_planes": 1, "max_satellites": 7}
    found = orbitune.size(Settings(constellation=ring, require=require, steps=1, earth="sphere", **keys))
    assert len(found.satellites) == 6
    angle = math.pi / 6
    expected_deg = math.degrees(math.atan2(math.cos(angle) - R_KM / (R_KM + 2000), math.sin(angle)))
    assert found.verified.least_elevation_deg == pytest.approx(expected_deg, abs=0.1)
    assert found.sizing.verdict() == "Recommended: 6 satellites in 1 plane."
    assert [(limit.name, limit.limit, limit.is_met) for limit in found.limits] == [
        ("least_elevation_deg", 8, True)
    ]


@pytest.mark.parametrize(
    ("overrides", "key"),
    [
        (["objective=latency"], "downlink"),
        (["extra_metrics=[latency]", "downlink.file=missing.csv"], ""),
        (["extra_metrics=[gdop]"], "extra_metrics"),
        (["objective=dop", "constellation.per_plane=1"], "objective"),
        (["objective=continuous", "sensor.swath_km=100"], "sensor.swath_km"),
        (["objective=continuous", "objective.elevation_weight=0"], "objective"),
        (["objective.pdop_limit=0"], "objective.pdop_limit"),
    ],
)
def test_a_setting_that_makes_no_sense_is_refused(overrides, key, here):
    ended = run("optimize", *TINY, *overrides)
    assert ended.status == 2
    assert ended.err.startswith(f"Error: {key}")
