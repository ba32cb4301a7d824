"""A constellation in motion, as CZML for Cesium.

Users' text goes only into `name` and a label's `text`, which Cesium shows as they are. It never goes into
`description`, which is HTML, nor into an `id`, where equal names would merge two objects.
"""

import json
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, TypeAlias

import numpy as np

from orbitune.arrays import Floats
from orbitune.sites import Sites

Packet: TypeAlias = dict[str, Any]

MAX_SITES = 300
MAX_SHOWN_PATHS = 200  # in a larger fleet, paths and labels would hide the globe, so they start switched off
_INTERPOLATION_DEGREE = 5
_TRAIL_S = 1800
_SATELLITE_RGB = (86, 180, 233)
_SITE_RGB = (230, 159, 0)


def format_czml(
    names: Sequence[str], start: datetime, minutes: Floats, ecef_km: Floats, sites: Sites | None
) -> str:
    """The document for Earth-fixed positions `ecef_km` [satellites, times, 3] at `minutes` after `start`.

    A satellite disappears at its first position that is not finite. Of `sites`, the named ones appear,
    up to the `MAX_SITES` of greatest weight.
    """
    if ecef_km.shape != (len(names), len(minutes), 3) or not len(minutes):
        raise ValueError(
            f"ecef_km has shape {ecef_km.shape}, for {len(names)} names and {len(minutes)} times"
        )
    start = start.astimezone(UTC) if start.tzinfo else start.replace(tzinfo=UTC)
    seconds = np.round(np.asarray(minutes, float) * 60.0, 3)
    packets = _packets(names, start, seconds, ecef_km, sites)
    lines = (json.dumps(packet, separators=(",", ":"), allow_nan=False) for packet in packets)
    return "[\n" + ",\n".join(lines) + "\n]\n"


def _packets(
    names: Sequence[str], start: datetime, seconds: Floats, ecef_km: Floats, sites: Sites | None
) -> Iterator[Packet]:
    yield _document(start, seconds)
    detailed = len(names) <= MAX_SHOWN_PATHS
    for index, (name, track_km) in enumerate(zip(names, ecef_km, strict=True)):
        alive = np.logical_and.accumulate(np.isfinite(track_km).all(axis=1))
        if alive.any():
            yield _satellite(index, name, detailed) | _motion(start, seconds[alive], track_km[alive])
    if sites is not None:
        yield from (_site(sites, index) for index in _shown_sites(sites))


def _document(start: datetime, seconds: Floats) -> Packet:
    clock = {
        "interval": _interval(start, seconds),
        "currentTime": _time(start, seconds[0]),
        "multiplier": 60,
        "range": "LOOP_STOP",
        "step": "SYSTEM_CLOCK_MULTIPLIER",
    }
    return {"id": "document", "name": "Orbitune", "version": "1.0", "clock": clock}


def _satellite(index: int, name: str, detailed: bool) -> Packet:
    return {
        "id": f"satellite/{index}",
        "name": name,
        "point": {"pixelSize": 6, "color": _color(_SATELLITE_RGB)},
        "label": _label(name, _SATELLITE_RGB) | {"show": detailed},
        "path": {
            "show": detailed,
            "leadTime": 0,
            "trailTime": _TRAIL_S,
            "material": {"solidColor": {"color": _color(_SATELLITE_RGB, alpha=140)}},
        },
    }


def _motion(start: datetime, seconds: Floats, track_km: Floats) -> Packet:
    samples = np.column_stack([seconds, np.round(np.asarray(track_km, float) * 1000.0)])
    return {
        "availability": _interval(start, seconds),
        "position": {
            "referenceFrame": "FIXED",
            "epoch": _time(start, 0.0),
            "interpolationAlgorithm": "LAGRANGE",
            "interpolationDegree": _INTERPOLATION_DEGREE,
            "cartesian": samples.ravel().tolist(),
        },
    }


def _shown_sites(sites: Sites) -> list[int]:
    named = np.flatnonzero([bool(name) for name in sites.names])
    heaviest = np.argsort(-sites.weight[named], kind="stable")[:MAX_SITES]
    return sorted(named[heaviest].tolist())


def _site(sites: Sites, index: int) -> Packet:
    position = (sites.lon_deg[index], sites.lat_deg[index], sites.height_km[index] * 1000.0)
    return {
        "id": f"site/{index}",
        "name": sites.names[index],
        "position": {"cartographicDegrees": [float(value) for value in position]},
        "point": {"pixelSize": 5, "color": _color(_SITE_RGB)},
        "label": _label(sites.names[index], _SITE_RGB),
    }


def _label(text: str, rgb: tuple[int, int, int]) -> Packet:
    return {
        "text": text,
        "font": "12px sans-serif",
        "fillColor": _color(rgb),
        "horizontalOrigin": "LEFT",
        "pixelOffset": {"cartesian2": [8, 0]},
    }


def _color(rgb: tuple[int, int, int], alpha: int = 255) -> Packet:
    return {"rgba": [*rgb, alpha]}


def _interval(start: datetime, seconds: Floats) -> str:
    return f"{_time(start, seconds[0])}/{_time(start, seconds[-1])}"


def _time(start: datetime, seconds: float) -> str:
    return (start + timedelta(seconds=float(seconds))).isoformat().replace("+00:00", "Z")
