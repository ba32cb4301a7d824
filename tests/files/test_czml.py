"""CZML, against the format's description: SI units, [time, x, y, z] samples and ISO 8601 intervals."""

import json
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

from orbitune.io.output import MAX_CZML_SITES, MAX_SHOWN_PATHS, format_czml
from orbitune.sites import Sites

START = datetime(2025, 3, 4, 5, tzinfo=UTC)
MINUTES = np.array([0.0, 1.5, 3.0])
TRACK_KM = np.array([[7000.0, 0.0, 0.0], [6990.1234, 400.0, -1.0], [6950.0, 800.0, -2.0]])


def packets(names=("A",), tracks_km=None, sites=None, start=START):
    tracks_km = np.stack([TRACK_KM] * len(names)) if tracks_km is None else tracks_km
    return json.loads(format_czml(names, start, MINUTES, tracks_km, sites))


@pytest.mark.parametrize("start", [START, START.astimezone(timezone(timedelta(hours=2)))])
def test_the_first_packet_sets_the_clock_in_utc(start):
    document = packets(start=start)[0]
    assert (document["id"], document["version"]) == ("document", "1.0")
    assert document["clock"]["interval"] == "2025-03-04T05:00:00Z/2025-03-04T05:03:00Z"
    assert document["clock"]["currentTime"] == "2025-03-04T05:00:00Z"


def test_positions_are_earth_fixed_metres_at_seconds_from_the_epoch():
    position = packets()[1]["position"]
    assert (position["referenceFrame"], position["interpolationAlgorithm"]) == ("FIXED", "LAGRANGE")
    assert position["epoch"] == "2025-03-04T05:00:00Z"
    assert position["cartesian"][:8] == [0, 7_000_000, 0, 0, 90, 6_990_123, 400_000, -1000]


def test_a_satellite_disappears_when_it_decays():
    tracks_km = np.stack([TRACK_KM, TRACK_KM * np.nan])
    tracks_km[0, 2] = np.nan
    _, decayed = packets(["A", "B"], tracks_km)
    assert decayed["availability"] == "2025-03-04T05:00:00Z/2025-03-04T05:01:30Z"
    assert len(decayed["position"]["cartesian"]) == 8


def test_names_stay_text_and_never_merge_objects():
    name = '<b>"Étoile"</b>'
    document = packets([name, name, "document"], sites=replace(Sites.at(0, 0), names=(name,)))
    assert len({packet["id"] for packet in document}) == 5
    assert document[1]["label"]["text"] == document[4]["name"] == name
    assert not any("description" in packet for packet in document)


def test_a_site_is_longitude_latitude_and_metres():
    sites = replace(Sites.at([-0.2, 1], [-78.5, 2]), names=("Quito", ""), height_km=np.array([2.5, 0]))
    (site,) = packets(sites=sites)[2:]
    assert site["position"] == {"cartographicDegrees": [-78.5, -0.2, 2500]}


def test_only_the_heaviest_sites_are_shown():
    weights = np.arange(MAX_CZML_SITES + 50)
    sites = replace(Sites.at(0, 0, weights), names=tuple(map(str, weights)))
    assert [int(packet["name"]) for packet in packets(sites=sites)[2:]] == list(weights[50:])


def test_a_large_fleet_starts_without_paths():
    assert packets()[1]["path"]["show"]
    assert not packets(["A"] * (MAX_SHOWN_PATHS + 1))[1]["path"]["show"]
