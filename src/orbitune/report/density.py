"""The paper's visibility density: how often each place on Earth has access, target or not."""

from pathlib import Path

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from orbitune.arrays import Floats
from orbitune.ground.geometry import site_table
from orbitune.ground.sites import Sites
from orbitune.kernels import threads
from orbitune.kernels.lanes import WIDTH
from orbitune.kernels.nearby import hard_tile_ephemeris
from orbitune.kernels.sampled import sampled_tiles
from orbitune.kernels.tiles import Tiles
from orbitune.orbits import frames
from orbitune.orbits.fleet import Fleet
from orbitune.problem.grid import positions
from orbitune.problem.problem import Problem
from orbitune.report.basemap import SHADES, colour_scale, map_sheet
from orbitune.report.canvas import Picture, save
from orbitune.report.projection import View

_POSITIONS = 250_000  # bounds the time and memory for a large fleet
_FEWEST_MOMENTS, _MOST_MOMENTS = 8, 1440
_GOLDEN_FRACTION = 0.6180339887
_STEP_MIN = 0.1


def density_map(folder: Path, problem: Problem, design: Fleet) -> Picture:
    satellites = len(design) + len(problem.fleet)
    moments = int(np.clip(_POSITIONS // satellites, _FEWEST_MOMENTS, _MOST_MOMENTS))
    cell_deg = 3 if satellites * moments <= _POSITIONS / 2 else 5
    share_pct = density_pct(problem, design, moments, cell_deg)
    with map_sheet(View()) as (figure, axes):
        colours = ScalarMappable(Normalize(0, share_pct.max() or 100), SHADES)
        lon_edges, lat_edges = np.arange(-180, 181, cell_deg), np.arange(-90, 91, cell_deg)
        axes.pcolormesh(lon_edges, lat_edges, colours.to_rgba(share_pct), zorder=2)
        colour_scale(axes, colours, "Time with access (%)")
        caption = (
            f"How often each place on Earth has access under the main objective's rule, target or not. "
            f"Estimated from {moments:,} moments on a {cell_deg}° grid."
        )
        return save(figure, folder / "visibility_density.png", "Visibility density", caption)


def density_pct(problem: Problem, design: Fleet, moments: int, cell_deg: int) -> Floats:
    """The share of time with access at cells' centres, as [latitudes, longitudes] from the south-west."""
    lon, lat = np.meshgrid(np.arange(-180, 180, cell_deg), np.arange(-90, 90, cell_deg))
    cells, settings = Sites.at(lat + cell_deg / 2, lon + cell_deg / 2), problem.settings
    tiles = Tiles.of(site_table(cells, settings.earth, settings.sensor.horizon_deg))
    # Uneven steps cannot fall in step with an orbit's period.
    index = np.arange(moments)
    window, part = np.divmod((index + index * _GOLDEN_FRACTION % 1) * len(problem.starts_min) / moments, 1)
    minutes = (np.array(problem.starts_min)[window.astype(int)] + part * problem.length_min)[None]
    sun = frames.sun_direction(problem.start, minutes).astype(np.float32)

    objective, everyone = problem.objectives[0], _positions(problem, design, minutes)
    if objective.needs_motion:  # the moments are too far apart to tell the direction of flight
        steps = np.stack([everyone, _positions(problem, design, minutes + _STEP_MIN)], -1).swapaxes(2, 3)
        everyone = objective.tracks(steps, _STEP_MIN)[..., 0].swapaxes(2, 3)
    moving = hard_tile_ephemeris(everyone, objective.sensors, tiles.floor)
    fixed = hard_tile_ephemeris(everyone[:, :0], objective.sensors[:0], tiles.floor)
    counts = np.empty((2, 1, len(tiles), WIDTH), np.float32)
    ground = tiles.sites, tiles.cones, tiles.horizons_for(objective.sensors)
    no_runs = counts[0, 0], np.empty((1, len(tiles), 0), np.float32)
    threads.spread(sampled_tiles, len(tiles), *ground, moving, fixed, sun, objective.fold, counts, *no_runs)
    return 100 * tiles.unpack(counts[0, 0]).reshape(lat.shape) / moments


def _positions(problem: Problem, design: Fleet, minutes: Floats) -> Floats:
    sidereal = frames.sidereal_rad(problem.start, minutes)
    return np.concatenate([positions([fleet], minutes, sidereal) for fleet in (design, problem.fleet)], 1)
