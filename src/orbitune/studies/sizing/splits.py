"""The ways to share a fleet between planes, and the settings of each."""

import math
from typing import Any, NamedTuple

from orbitune.errors import InputError
from orbitune.settings.constellation import Start
from orbitune.settings.groups import COUNTS
from orbitune.settings.root import Settings

MOST_PLANES = 100  # the number of Walker patterns grows with the planes, and each is tried


class Split(NamedTuple):
    planes: int
    per_plane: int

    @property
    def satellites(self) -> int:
        return self.planes * self.per_plane

    def __str__(self) -> str:
        return f"{self.planes}×{self.per_plane}"


def splits_of(satellites: int, most_planes: int | None = None) -> list[Split]:
    """Into equal planes. A fleet above `MOST_PLANES` gets a few long ones only if planes are capped."""
    most = min(satellites, MOST_PLANES, most_planes or MOST_PLANES)
    fewest = 1 if satellites <= MOST_PLANES else min(math.ceil(math.sqrt(satellites) / 2), most)
    return [
        Split(planes, satellites // planes) for planes in range(fewest, most + 1) if satellites % planes == 0
    ]


def settings_for(settings: Settings, split: Split, changes: dict[str, Any]) -> Settings:
    """A search that starts from Walker patterns among others, and writes only what a run must."""
    starts = {name: getattr(settings.constellation.start, name) for name in Start.model_fields}
    return settings.replace(
        {
            "constellation.planes": split.planes,
            "constellation.per_plane": split.per_plane,
            "constellation.plane_sizes": None,
            "constellation.init": "walker",
            "constellation.phasing": None,
            "constellation.start": {name: each for name, each in starts.items() if each and len(each) == 1},
            "method.name": "search",
            "logger.name": "csv",
            "resume": None,
            **dict.fromkeys(("report", "czml", "access_intervals"), False),
        }
        | changes
    )


def sized_groups(settings: Settings) -> list[str]:
    """Those that take the counts of `constellation`, which a sizing varies."""
    return [name for name, keys in settings.constellation.groups.items() if not any(map(keys.get, COUNTS))]


def check_sizable(settings: Settings) -> None:
    """Refuse what holds for only one size of fleet, or has no requirement."""
    if not settings.require.limits:
        raise InputError(
            "require: nothing is required. Set a limit on require.coverage_pct or on any other metric, "
            "as in `orbitune size targets=europe require.mean_max_revisit_min=30`."
        )
    why = "but sizing varies the planes and the satellites"
    if settings.design:
        raise InputError(f"design: is one fleet, {why}. To keep it and add to it, give it as fleet.file.")
    if settings.sensor.planes:
        raise InputError(f"sensor.planes: has an entry for each plane, {why}. Set it to [].")
    if settings.extra_objectives:
        raise InputError("extra_objectives: a requirement is for one objective. Size for each alone.")
    if (groups := settings.constellation.groups) and len(sized_groups(settings)) != 1:
        raise InputError(
            f"constellation.groups: a sizing keeps the groups that give their {', '.join(COUNTS)}, and sizes "
            f"the one that does not. Leave those keys out of exactly one of {', '.join(groups)}."
        )
    for name, span in settings.constellation.spans().items():
        if span == "start" and len(getattr(settings.constellation.start, name) or ()) > 1:
            raise InputError(f"constellation.{name}: holds several values, {why}. Give a number or bounds.")
