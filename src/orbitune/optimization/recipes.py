"""The recipes of the search, and the scales of a problem by which their stages become numbers.

A recipe is a list of stages, in plain data. Its sizes are relative, so that one recipe suits many problems:
the time step is a fraction of an overhead pass, tau of a footprint's depth, and beta of the revisit time.
`planned_stages` picks a recipe and fits its length to the effort, and `make_stage` gives one stage its units.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from orbitune import progress
from orbitune.arrays import Floats
from orbitune.kernels import threads
from orbitune.kernels.access import SITE_COLUMNS, Sensor, horizon_ramps
from orbitune.metrics.gaps import verify
from orbitune.optimization.schedule import MAX_CACHED_POSITIONS, Stage
from orbitune.orbits.constants import EARTH_RADIUS_KM, EARTH_RATE_RAD_MIN
from orbitune.orbits.elements import Elements, from_satellites, mean_motion_rad_min
from orbitune.problem.objective import Objective, is_out_of_reach
from orbitune.problem.problem import DesignProblem
from orbitune.problem.windows import Temperatures
from orbitune.settings.running import RecipeStage

START = RecipeStage(
    kind="start",
    steps=80,
    designs=32,
    targets=32,
    samples_per_pass=1.4,
    tau_fraction=(0.15, 0.09),
    beta_fraction=(0.1, 0.06),
    learning_rate=(0.12, 0.03),
)
FAR_HOP = RecipeStage(
    kind="hop",
    steps=60,
    designs=16,
    targets=32,
    samples_per_pass=1.4,
    tau_fraction=(0.15, 0.09),
    beta_fraction=(0.09, 0.06),
    learning_rate=(0.11, 0.02),
    random_fraction=0.4,
)
NEAR_HOP = RecipeStage(
    kind="hop",
    steps=60,
    designs=8,
    targets=64,
    samples_per_pass=3.0,
    tau_fraction=(0.08, 0.025),
    beta_fraction=(0.06, 0.03),
    learning_rate=(0.06, 0.008),
)
REFINE = RecipeStage(
    kind="refine",
    steps=120,
    designs=4,
    targets=128,
    samples_per_pass=3.0,
    tau_fraction=(0.07, 0.03),
    beta_fraction=(0.06, 0.04),
    learning_rate=(0.03, 0.005),
)
POLISH = RecipeStage(
    kind="polish",
    steps=120,
    designs=2,
    targets=256,
    samples_per_pass=6.0,
    tau_fraction=(0.03, 0.012),
    beta_fraction=(0.04, 0.02),
    learning_rate=(0.008, 0.001),
)


def varied(stage: RecipeStage, **changes: Any) -> RecipeStage:
    """Return a stage with some fields changed."""
    return RecipeStage(**dict(stage) | changes)


# A smooth loss hides how the planes' passes interleave over a life, so these stages are sharper.
_SHARP_HOP = varied(FAR_HOP, steps=40, samples_per_pass=1.9, tau_fraction=(0.08, 0.03))
# The best basins are under a degree wide, so the steps must end far shorter than that.
_SHARP_REFINE = varied(
    REFINE,
    steps=60,
    targets=96,
    samples_per_pass=4.0,
    tau_fraction=(0.04, 0.02),
    beta_fraction=(0.05, 0.03),
    learning_rate=(0.04, 0.003),
)
# Many relaxed samples of a near miss add up to an access, so a finer grid needs a sharper edge.
_SHARP_POLISH = varied(
    POLISH,
    steps=60,
    targets=128,
    samples_per_pass=9.0,
    tau_fraction=(0.015, 0.006),
    learning_rate=(0.005, 0.0005),
)
# The set cover counts on passes that only graze a footprint. A softer edge would count them in part, and a
# longer step would lose them, and with them the gradient that could bring them back.
_GRAZING_POLISH = varied(
    POLISH,
    steps=80,
    designs=1,
    samples_per_pass=10.0,
    tau_fraction=(0.004, 0.001),
    beta_fraction=(0.01, 0.003),
    learning_rate=(0.001, 0.0002),
    shortcuts=True,  # on so fine a grid they save seven eighths of the time
)
# For a design of the set cover alone. Every recipe must begin with a start.
PLACE_PASSES = (varied(_GRAZING_POLISH, kind="start", steps=1), _GRAZING_POLISH)

# Each has a start, any hops, a refinement and a polish, in that order.
RECIPES = {
    "thorough": (START, *[FAR_HOP] * 5, *[NEAR_HOP] * 3, REFINE, POLISH),
    # The mean of gaps over a life has fewer local minima than one window has, so it needs fewer steps.
    "lifetime": (
        varied(START, steps=60),
        _SHARP_HOP,
        _SHARP_HOP,
        varied(NEAR_HOP, steps=40),
        _SHARP_REFINE,
        _SHARP_POLISH,
    ),
    # A worst case is not smoothed by a mean over targets and days, so it needs longer and softer hops.
    "worst_case": (
        START,
        *[FAR_HOP] * 3,
        varied(NEAR_HOP, steps=40),
        _SHARP_REFINE,
        varied(_SHARP_POLISH, targets=256),
    ),
    # Where the set cover improves on the patterns, hops seldom catch up with it.
    "cover": (START, FAR_HOP, _SHARP_REFINE, _GRAZING_POLISH),
    # Among hundreds of satellites no hop matters, and each of them needs targets nearby to get a gradient.
    "large_fleet": (
        varied(START, steps=150, targets=1024, tau_fraction=(0.15, 0.06), learning_rate=(0.06, 0.01)),
        varied(REFINE, steps=40, targets=1024, tau_fraction=(0.06, 0.04), learning_rate=(0.01, 0.004)),
        varied(
            POLISH,
            steps=60,
            targets=1024,
            samples_per_pass=3.0,
            tau_fraction=(0.04, 0.03),
            learning_rate=(0.004, 0.0005),
        ),
    ),
}

# Satellite positions in one step:
_FULL_WIDTH_POSITIONS = 12_000  # a design with more has fewer others beside it
_FULL_HOPS_POSITIONS = 50_000  # a design with more gets fewer hops, as one plane then matters little
_PART_WINDOW_POSITIONS = 80_000  # a design with more is shown a part of the window, if that holds its gaps
_MAX_POSITIONS = 1_200_000  # of all designs together

_GAPS_PER_PART = 12  # a part of a window is at least so many gaps long
_MIN_WINDOW_SHARE = 1 / 16  # so that a stage's 16 grids cover the window
_GAPS_PER_WINDOW = 2.0  # a training window is at least so many times a target's maximum revisit time
_MAX_TRAINING_WINDOWS = 32  # the length of a training window, in configured ones
_MAX_PASSES = 100_000  # and in overhead passes times satellites


# Choosing the stages


def recipe_name(problem: DesignProblem) -> str:
    """Return the recipe that suits a problem, which is the one that `method.recipe=null` takes."""
    followed = [term for term in problem.terms if term.counts]
    followed += [owner for limit in problem.limits for owner in limit.owners]
    # One window has many local minima, and so has an objective such as elevation, PDOP or latency.
    is_rugged = any(t.has_gradient and t.term.cost and not t.term.is_penalty for t in followed)
    if is_rugged or not problem.lifetime_min:
        return "thorough"
    if problem.space.satellites >= 500:
        return "large_fleet"
    if any(objective.is_worst_case for objective in problem.objectives):
        return "worst_case"
    return "lifetime"


def planned_stages(problem: DesignProblem, has_cover: bool = False) -> tuple[RecipeStage, ...]:
    """Return the stages of the search, for all rounds. Each round begins with a start.

    A recipe that the user has written out is taken as it is, and only `steps` stretches it. A named one is
    fitted to the problem's size and to the effort. An effort below 1 shortens the one round. A greater one
    repeats it, so that the search of a lesser effort is the beginning of this one. If `steps` fixes the
    total, the effort only sets the number of designs. `has_cover` says that the set cover gives a start.
    """
    settings = problem.settings
    method, steps = settings.method, settings.steps
    if isinstance(method.recipe, tuple):
        return method.recipe if steps is None else with_total_steps(method.recipe, steps)

    effort, rounds = method.effort, 1
    if steps is None and effort > 1:
        effort, rounds = 1.0, math.ceil(effort)
    start, *hops, refine, polish = RECIPES[method.recipe or ("cover" if has_cover else recipe_name(problem))]
    typical = footprints(problem, problem.initial[None])
    samples = settings.window.samples or samples_for(problem, typical, start.samples_per_pass, _MAX_POSITIONS)
    positions = problem.windows_per_step * len(problem.objectives) * samples * problem.space.satellites
    if steps is None:
        hop_count = round(len(hops) * effort * min(1.0, _FULL_HOPS_POSITIONS / positions))
    else:
        hop_count = (steps - start.steps - refine.steps - polish.steps) // hops[0].steps if hops else 0
    hops = [hops[n * len(hops) // hop_count] for n in range(hop_count)]
    stages = [start, *hops, refine, polish] * rounds
    if _planes_may_drift_apart(problem):
        stages = [*(varied(stage, tie_shapes=True) for stage in stages), start, *hops[:1], refine, polish]

    width = min(1.0, _FULL_WIDTH_POSITIONS / positions) * math.sqrt(effort)
    for n, stage in enumerate(stages):
        fewest = 2 if stage.kind in ("start", "hop") else 1
        stages[n] = varied(stage, designs=max(fewest, round(stage.designs * width)))
    if steps is None:
        steps = round(sum(stage.steps for stage in stages) * math.sqrt(effort))
    return with_total_steps(stages, steps)


def with_total_steps(stages: Sequence[RecipeStage], total: int) -> tuple[RecipeStage, ...]:
    """Return the stages with so many steps in all, in the same proportions. Any left with none is dropped."""
    ends = np.cumsum([0, *(stage.steps for stage in stages)])
    lengths = np.diff(np.round(total * ends / ends[-1]))
    return tuple(varied(stage, steps=int(n)) for stage, n in zip(stages, lengths, strict=True) if n)


def _planes_may_drift_apart(problem: DesignProblem) -> bool:
    """Return whether planes may take shapes of their own, in a design that must last and may start anywhere.

    The gradient cannot see that such planes drift apart, so it would untie them and lose their pattern. The
    whole search is therefore made with one shape first, and a shorter one then frees them.
    """
    must_last = problem.lifetime_min or len(problem.starts_min) > 1
    may_differ = (problem.space.ties != np.arange(problem.space.size)).any()
    return bool(must_last and may_differ and problem.settings.method.starts != ("given",))


# Giving a stage its units


class Footprint(NamedTuple):
    """The scales of time and of angle on which a satellite's access to a target changes."""

    pass_min: float  # the length of an overhead pass
    depth_deg: float  # how far the access margin would rise from the edge to the middle, at the edge's slope


def make_stage(
    problem: DesignProblem,
    recipe: RecipeStage,
    typical: list[Footprint],
    gaps_min: list[float],
    served_gap_min: float,
    previous: Stage | None,
) -> Stage:
    """Return a stage of the recipe in this problem's units.

    Args:
        typical: each objective's footprint, for the designs that will descend.
        gaps_min: each objective's mean maximum revisit time in the best design so far.
        served_gap_min: the largest of those, with the targets without access left out.
    """
    settings, per_pass = problem.settings, recipe.samples_per_pass
    if settings.window.samples:
        share, samples = 1.0, settings.window.samples
    else:
        share = _window_share(problem, typical, per_pass, served_gap_min)
        samples = samples_for(problem, typical, per_pass * share, _MAX_POSITIONS / recipe.designs)
    dt_min = share * problem.training_min / (samples - 1)
    temperatures = []
    for footprint, gap_min in zip(typical, gaps_min, strict=True):
        # Where the grid is coarser than was asked for, a wider edge keeps passes from slipping through it.
        depth_deg = footprint.depth_deg * max(1.0, per_pass * dt_min / footprint.pass_min)
        first, last = (
            Temperatures(tau * depth_deg, tau * depth_deg, max(beta * gap_min, dt_min / 2))
            for tau, beta in zip(recipe.tau_fraction, recipe.beta_fraction, strict=True)
        )
        temperatures.append((first.overridden_by(settings.objective), last.overridden_by(settings.objective)))
    return Stage(
        number=previous.number + 1 if previous else 0,
        first_step=previous.first_step + (previous.steps or 0) if previous else 0,
        steps=recipe.steps,
        samples=samples,
        window_share=share,
        targets=recipe.targets,
        temperatures=tuple(temperatures),
        learning_rate=recipe.learning_rate,
        approximate=recipe.shortcuts or recipe.kind != "polish",
        rough=per_pass < 2,  # so coarse a grid cannot tell
        is_tied=recipe.tie_shapes,
    )


def samples_for(
    problem: DesignProblem, typical: list[Footprint], per_pass: float, max_positions: float
) -> int:
    """Return the size of a grid with so many samples in the shortest pass, as far as the positions allow."""
    wanted = per_pass * _passes_per_window(problem, typical)
    allowed = max(max_positions / _positions_per_sample(problem), problem.samples)
    return max(24, math.ceil(min(wanted, allowed)) + 1)


def with_training_window(problem: DesignProblem) -> DesignProblem:
    """Return the problem with training windows that hold its gaps, as the loss of a shorter one saturates.

    The gaps are the initial design's. The length is doubled, as far as a grid can resolve the passes.
    """
    if not problem.lifetime_min or problem.settings.window.samples:
        return problem
    typical = footprints(problem, problem.initial[None])
    passes = _passes_per_window(problem, typical) * _positions_per_sample(problem)
    most = min(_MAX_TRAINING_WINDOWS, _MAX_PASSES / passes, problem.windows_in_life)
    pilot, windows = problem.thinned(64), 1  # a few targets show how long the gaps are
    while 2 * windows <= most and _is_saturated(replace(pilot, training_windows=windows)):
        windows *= 2
    return replace(problem, training_windows=windows)


def _is_saturated(problem: DesignProblem) -> bool:
    """Return whether the gaps are too long at most reachable targets, or for a worst case at a tenth."""
    design = problem.satellites(problem.initial)
    # A second thread would rule out the fork that finds the baselines.
    with progress.shown(False), threads.limited(1):
        gaps_by_objective = verify(problem.for_training([0.5]), design)
    for objective, gaps in zip(problem.objectives, gaps_by_objective, strict=True):
        weight = gaps.weight * ~is_out_of_reach(objective, (*design, *problem.fleet.satellites))
        is_long = _GAPS_PER_WINDOW * gaps.longest[0] > gaps.length_min
        if weight @ is_long > (0.1 if objective.is_worst_case else 0.5) * weight.sum():
            return True
    return False


def _window_share(problem: DesignProblem, typical: list[Footprint], per_pass: float, gap_min: float) -> float:
    """Return how much of a window a step looks at. Many satellites have short gaps, which a part shows."""
    samples = per_pass * _passes_per_window(problem, typical)
    if len(problem.fleet) * problem.windows_per_step * samples > MAX_CACHED_POSITIONS:
        return 1.0  # the parts that could be kept would not cover the window
    affordable = _PART_WINDOW_POSITIONS / (samples * _positions_per_sample(problem))
    return min(1.0, max(affordable, _GAPS_PER_PART * gap_min / problem.training_min, _MIN_WINDOW_SHARE))


def _passes_per_window(problem: DesignProblem, typical: list[Footprint]) -> float:
    return problem.training_min / min(footprint.pass_min for footprint in typical)


def _positions_per_sample(problem: DesignProblem) -> float:
    """An existing satellite needs no gradient, so it counts for a quarter."""
    return problem.windows_per_step * (problem.space.satellites + len(problem.fleet) / 4)


# Footprints


def footprints(problem: DesignProblem, designs: Floats) -> list[Footprint]:
    """Return each objective's median footprint in these designs. Shorter passes of the fleet count."""
    elements = problem.space.elements(np, designs)
    sample = problem.fleet.satellites[:: 1 + len(problem.fleet) // 64]  # these stand for the whole fleet
    typical = []
    for objective in problem.objectives:
        pass_min, depth_deg = _footprint(objective, objective.sensors[: problem.space.satellites], elements)
        if sample:
            fixed = _footprint(objective, objective.sensors[-1:], from_satellites(sample, problem.start))
            pass_min = min(pass_min, fixed.pass_min)
        typical.append(Footprint(pass_min, depth_deg))
    return typical


def _footprint(objective: Objective, sensors: Floats, elements: Elements) -> Footprint:
    e = elements.eccentricity
    # An eccentric orbit does its work on the way to and from apogee.
    r = np.maximum(elements.semi_major_km * (1 + e / 2) / EARTH_RADIUS_KM, 1.01)
    radius_rad, depth_rad = _radius_and_depth(objective, Sensor(*sensors.T), r)

    motion = mean_motion_rad_min(elements.semi_major_km)
    rate, earth = motion * np.sqrt(1 - e * e) / (1 + e / 2) ** 2, EARTH_RATE_RAD_MIN
    over_ground = np.sqrt(rate**2 + earth**2 - 2 * rate * earth * np.cos(elements.inclination_rad) + 1e-12)
    # However long a pass is, the start and end of each gap still need resolving.
    pass_min = np.minimum(2 * radius_rad / over_ground, 0.5 / motion)
    return Footprint(float(np.median(pass_min)), math.degrees(np.median(depth_rad)))


def _radius_and_depth(objective: Objective, sensor: Sensor, r: Floats) -> tuple[Floats, Floats]:
    """Return the footprints' Earth central angles and depths in radians, from `r` Earth radii away.

    The tightest rule of access sets both: the elevation mask, the sensor's cone, or its range.
    """
    site_mask_rad, takes_sensors_mask = objective.table[:, 6], objective.table[:, 8]
    mask = objective.weight @ site_mask_rad + (objective.weight @ takes_sensors_mask) * sensor.mask_rad
    if objective.has_blind_zones:
        mask = np.maximum(mask, np.maximum(sensor.floor_rad, _mean_horizon_rad(objective)))
    radius = np.arccos(np.cos(mask) / r) - mask
    depth = radius * r * (r - np.cos(radius)) / (r * r + 1 - 2 * r * np.cos(radius))

    sin_incidence = r * sensor.sin_off_nadir
    cone = np.arcsin(np.minimum(sin_incidence, 1)) - np.arcsin(sensor.sin_off_nadir)
    cone = np.where(
        (sin_incidence < 1) & (sensor.cos_edge > 0), cone + np.arcsin(sensor.sin_half_swath), np.pi
    )
    cone_depth = np.minimum(sin_incidence + sensor.sin_half_swath * r / (r - 1), 1.0)
    depth = np.where(cone < radius, cone_depth, depth)
    radius = np.minimum(radius, cone)

    if np.any(sensor.per_max_range):
        # A start may be too high to reach anything, and the descent must still tell how near it comes.
        max_range = 1 / np.maximum(sensor.per_max_range, 1e-6)
        in_range = np.maximum(np.arccos(((r * r + 1 - max_range**2) / (2 * r)).clip(-1, 1)), radius / 4)
        range_depth = np.minimum(r * in_range * np.sin(in_range) / max_range**2, 1.0).clip(depth / 4)
        depth = np.where(in_range < radius, range_depth, depth)
        radius = np.minimum(radius, in_range)

    if objective.has_blind_zones:  # only a band of the footprint counts. A look side shortens no pass
        incidence = np.maximum(sensor.min_incidence_rad, np.arcsin(np.minimum(r * sensor.sin_inner, 1)))
        inner_radius = incidence - np.arcsin(np.sin(incidence) / r)
        band = np.maximum(1 - inner_radius / radius, 1 / 16)  # a thinner one is sampled as if this wide
        return radius * band, depth * band
    return radius, depth


def _mean_horizon_rad(objective: Objective) -> float:
    """Return the mean over azimuths and sites. A site without a horizon counts as one at the lowest mask."""
    if objective.table.shape[1] == SITE_COLUMNS:
        return -math.pi / 2
    return float(objective.weight @ horizon_ramps(np, objective.table)[:, 0].clip(*np.radians([-10, 85])))
