"""A life's gaps and waits, against one unbroken timeline that is worked out by brute force with `sgp4`."""

import numpy as np
import pytest
from metrics import truth

from orbitune import InputError, Settings, evaluate, optimize, size
from orbitune.build import evaluation_problem

DAY_S = 86_400
EDGES_MIN = 2 / 60  # a gap has two edges, each good to a second
SITES = [["Nairobi", -1.29, 36.82], ["Lodwar", 3.12, 35.6], ["Tunis", 36.8, 10.18]]
LONE = {"planes": 1, "per_plane": 1}
THREE = {"plane_sizes": [2, 1], "inclination_deg": 50}
SPAIN_FROM_THE_EQUATOR = {
    "targets": {"name": "Spain", "count": 10},
    "constellation": {"inclination_deg": 0},
    "report": False,
}


def settings_of(days, **keys):
    window = {"lifetime_days": days} | keys.pop("window", {})
    return Settings(targets={"kind": "points", "sites": SITES}, window=window, **keys)


def passes_of(settings):
    """The intervals of access in seconds, by site and then by satellite."""
    problem, design = evaluation_problem(settings)
    start, optics = problem.start, settings.sensor
    coarse = np.arange(0, settings.window.lifetime_days * DAY_S + 1, 60.0)
    tracks = [truth.earth_fixed_km(satellite, start, coarse) for satellite in design]

    def over(place, satellite, track):
        def is_inside(seconds):
            return truth.has_access(truth.earth_fixed_km(satellite, start, seconds), None, place, optics)

        near = coarse[truth.angle_deg(track, place[0]) < (7 if optics.swath_km else 20)]
        seconds = np.unique(np.add.outer(near, np.arange(-60, 61, 2.0)).clip(0, coarse[-1]))
        return truth.intervals(is_inside, seconds)

    places = truth.places(problem.objectives[0].sites, "wgs84")
    return [[over(place, *pair) for pair in zip(design, tracks, strict=True)] for place in places]


def gaps_min(passes, days):
    """[gaps, 2]: when each begins and ends."""
    passes = np.concatenate(passes)
    passes = passes[passes[:, 0].argsort()]
    begins, ends = np.append(0, np.maximum.accumulate(passes[:, 1])), np.append(passes[:, 0], days * DAY_S)
    return np.column_stack([begins, ends])[ends > begins] / 60


def longest_reaching(gaps, start_min, length_min=1440):
    reaches = (gaps[:, 1] > start_min) & (gaps[:, 0] < start_min + length_min)
    return np.diff(gaps[reaches]).max()


def metrics_of(passes, days):
    by_site = [gaps_min(own, days) for own in passes]
    lengths, life_min = [np.diff(gaps)[:, 0] for gaps in by_site], days * 1440
    moments = np.arange(0.25, life_min, 0.5)
    waits = []
    for gaps in by_site:
        begins, ends = gaps[np.searchsorted(gaps[:, 1], moments).clip(max=len(gaps) - 1)].T
        waits.append((ends - moments).clip(min=0) * (moments >= begins))
    return {
        "coverage_pct": np.mean([100 * (1 - own.sum() / life_min) for own in lengths]),
        "max_revisit_min": max(own.max() for own in lengths),
        "mean_max_revisit_min": np.mean(
            [longest_reaching(g, 1440 * d) for g in by_site for d in range(days)]
        ),
        "mean_revisit_min": np.mean([own.mean() for own in lengths]),
        "mean_response_min": np.mean(waits),
        "p50_response_min": np.percentile(waits, 50),
        "p95_response_min": np.percentile(waits, 95),
    }


def assert_agree(found, expected, prefix=""):
    for name, value in expected.items():
        # A percentile comes from bins that are 1 % wide.
        tolerance = {"rel": 0.01} if name.startswith("p") else {"rel": 1e-3, "abs": 1e-4}
        assert getattr(found, prefix + name) == pytest.approx(value, **tolerance), name


@pytest.mark.parametrize(
    ("keys", "days"),
    [
        ({"constellation": LONE, "sensor": {"swath_km": 100}, "require": {"max_revisit_min": 2880}}, 70),
        ({"constellation": LONE, "sensor": {"swath_km": 400}}, 40),  # no limit, but the gaps are long
        ({"constellation": THREE, "require": {"mean_response_min": 30}}, 36),
    ],
    ids=["weeks", "days", "hours"],
)
def test_a_life_is_one_timeline(keys, days):
    settings = settings_of(days, extra_metrics=["wait"], **keys)
    result, expected = evaluate(settings), metrics_of(passes_of(settings), days)
    assert_agree(result.verified, expected)
    assert result.verified.max_revisit_min == pytest.approx(expected["max_revisit_min"], abs=EDGES_MIN)
    assert result.lifetime.is_timeline
    assert not any(limit.is_met for limit in result.limits)


@pytest.mark.parametrize("sensor", [{}, {"swath_km": 400}])
def test_a_sampled_day_has_the_whole_of_each_gap_that_reaches_it(sensor):
    settings = settings_of(20, constellation=THREE, sensor=sensor, window={"test_days": 4})
    life, by_site = evaluate(settings).lifetime, [gaps_min(own, 20) for own in passes_of(settings)]
    assert (life.is_timeline, len(life.windows)) == (False, 4)
    for window in life.windows:
        expected = [longest_reaching(gaps, 1440 * window.offset_days) for gaps in by_site]
        assert window.verified.mean_max_revisit_min == pytest.approx(np.mean(expected), abs=EDGES_MIN)


def test_each_metric_with_one_lost_takes_its_own_worst_satellite():
    starts = {"inclination_deg": [20, 50, 98], "raan_deg": [0, 100, 170], "mean_anomaly_deg": [0, 40, 200]}
    orbits = {"planes": 3, "per_plane": 1, "inclination_deg": [0, 180], "start": starts}
    settings = settings_of(6, constellation=orbits, extra_metrics=["one_lost"])
    passes = passes_of(settings)
    without = [metrics_of([own[:n] + own[n + 1 :] for own in passes], 6) for n in range(3)]
    names = "max_revisit_min", "mean_max_revisit_min", "p50_response_min", "p95_response_min"
    worst = {name: np.argmax([found[name] for found in without]) for name in names}
    worst["coverage_pct"] = np.argmin([found["coverage_pct"] for found in without])
    assert len(set(worst.values())) > 1
    assert_agree(
        evaluate(settings).verified, {name: without[n][name] for name, n in worst.items()}, "one_lost_"
    )


@pytest.mark.parametrize("sensor", [{}, {"swath_km": 800}])
def test_a_sampled_day_has_whole_gaps_with_one_lost_too(sensor):
    keys = {"sensor": sensor, "extra_metrics": ["one_lost"], "window": {"test_days": 3}}
    settings = settings_of(12, constellation=THREE, **keys)
    passes = passes_of(settings)
    for window in evaluate(settings).lifetime.windows:
        by_satellite = [
            [
                longest_reaching(gaps_min(own[:n] + own[n + 1 :], 12), 1440 * window.offset_days)
                for own in passes
            ]
            for n in range(3)
        ]
        assert window.verified.one_lost_max_revisit_min == pytest.approx(np.max(by_satellite), abs=EDGES_MIN)


def test_a_target_that_is_never_seen_waits_for_the_whole_life():
    result = evaluate(Settings(**SPAIN_FROM_THE_EQUATOR).replace({"constellation.planes": 1}))
    assert result.verified.unseen_targets == 10
    assert result.verified.max_revisit_min == pytest.approx(365 * 1440)
    assert result.verified.mean_response_min == pytest.approx(365 * 720)


def test_a_sizing_does_not_meet_a_wait_with_a_fleet_that_never_passes():
    require = {"mean_response_min": 720, "max_satellites": 1}
    settings = Settings(
        **SPAIN_FROM_THE_EQUATOR,
        require=require,
        steps=2,
        window={"lifetime_days": 30},
        method={"effort": 0.01},
    )
    assert not size(settings).sizing.chosen.meets


@pytest.mark.parametrize(
    ("key", "too_long", "breakable"),
    [
        ("require.max_revisit_min", 1440, 1439),
        ("require.mean_response_min", 720, 719),
        ("require.p90_response_min", 1296, 1295),
        ("require.one_lost_mean_max_revisit_min", 2880, 1000),
        ("objective.required_gap_min", 1440, 1439),
    ],
)
def test_without_a_life_a_limit_that_the_window_could_never_break_is_refused(key, too_long, breakable):
    settings = settings_of(0, constellation=THREE)
    with pytest.raises(InputError, match=rf"{key}: {too_long} min is met by any design in a window of 24 h"):
        evaluate(settings.replace({key: too_long}))
    assert evaluate(settings.replace({key: breakable})).verified.max_revisit_min < 1440


def test_a_limit_that_the_life_could_never_break_is_refused_too():
    with pytest.raises(InputError, match="2880 min is met by any design in a mission life of 2 days"):
        evaluate(settings_of(2, require={"max_revisit_min": 2880}))


def test_a_limit_on_the_mean_gap_has_the_value_of_the_table():
    keys = {"sensor": {"swath_km": 400}, "require": {"mean_revisit_min": 600}, "window": {"test_days": 6}}
    result = evaluate(settings_of(30, constellation=THREE, **keys))
    assert result.limits[0].value == result.verified.mean_revisit_min


def test_a_sample_knows_the_targets_that_a_high_orbit_never_sees():
    geostationary = LONE | {"altitude_km": 35_786, "inclination_deg": 0, "start": {"raan_deg": [300]}}
    found = evaluate(settings_of(365, constellation=geostationary, window={"test_days": 16})).verified
    assert (found.unseen_targets, found.mean_max_revisit_min) == (3, pytest.approx(365 * 1440))


def test_an_area_that_must_have_no_gap_has_none_between_its_points():
    """The two points lie under the satellite's ring, and the band's edges do not."""
    ring = {"planes": 1, "per_plane": 8, "altitude_km": 8000, "inclination_deg": 0}
    band = {"count": 2, "latitude_deg": [-60, 60]}
    result = evaluate(
        Settings(constellation=ring, targets=band, window={"lifetime_days": 1}, require={"coverage_pct": 100})
    )
    assert {limit.name: limit.is_met for limit in result.limits} == {
        "coverage_pct": True,
        "elevation_margin_deg": False,
    }


def test_a_worst_case_is_never_worse_than_its_walker_baseline_on_the_timeline():
    result = optimize(
        settings_of(
            40,
            constellation={"planes": 4, "per_plane": 2, "inclination_deg": [35, 98]},
            sensor={"incidence_deg": [20, 45], "look_side": "right"},
            objective={"over_targets": "max"},
            window={"hours": 48},
            steps=4,
            method={"effort": 0.02},
        )
    )
    assert result.lifetime.is_timeline
    assert result.verified_loss <= result.best_symmetric_pattern.verified_loss
    assert result.best_symmetric_pattern.verified_loss <= result.best_walker_pattern.verified_loss


@pytest.mark.parametrize("side", ["right", "both"])
def test_a_radar_sees_a_target_only_if_it_is_in_the_band_at_broadside(side):
    radar = settings_of(8, constellation=THREE, sensor={"incidence_deg": [25, 45], "look_side": side})
    problem, design = evaluation_problem(radar)
    footprint = passes_of(radar.replace({"sensor": {"min_elevation_deg": 45}}))

    def is_imaged(place, satellite, interval):
        seconds = np.linspace(*interval, 200)
        track = truth.earth_fixed_km(satellite, problem.start, seconds)
        in_band = truth.in_band(
            track, truth.orbit_normals(satellite, problem.start, seconds), place, radar.sensor
        )
        return in_band[np.linalg.norm(track - place[0], axis=1).argmin()]

    places = truth.places(problem.objectives[0].sites, "wgs84")
    imaged = [
        [
            own[[is_imaged(place, satellite, one) for one in own]]
            for satellite, own in zip(design, passes, strict=True)
        ]
        for place, passes in zip(places, footprint, strict=True)
    ]
    assert_agree(evaluate(radar.replace({"extra_metrics": ["wait"]})).verified, metrics_of(imaged, 8))
    squinting = evaluate(radar.replace({"sensor.squint": True})).verified
    assert squinting.mean_revisit_min < 0.8 * metrics_of(imaged, 8)["mean_revisit_min"]
