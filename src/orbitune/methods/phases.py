"""The phases of the search. Every size is relative to the problem's own scales."""

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from orbitune.methods.scales import Footprint, footprints, samples_for, window_share
from orbitune.model.schedule import Stage
from orbitune.problem.problem import DesignProblem
from orbitune.problem.temperatures import Temperatures


@dataclass(frozen=True)
class Phase:
    """Pairs are annealed from the first value to the second."""

    kind: Literal["start", "hop", "refine", "polish"]
    steps: int
    designs: int
    targets: int  # drawn anew at each step
    samples_a_pass: float
    tau: tuple[float, float]  # of the footprint's depth
    beta: tuple[float, float]  # of the mean longest gap
    learning_rate: tuple[float, float]
    newcomers: float = 0.0  # the share of a hop's designs that are random starts
    is_tied: bool = False  # whether all planes keep one shape of orbit, though the bounds do not ask for it


START = Phase("start", 80, 32, 32, 1.4, (0.15, 0.09), (0.1, 0.06), (0.12, 0.03))
FAR_HOP = Phase("hop", 60, 16, 32, 1.4, (0.15, 0.09), (0.09, 0.06), (0.11, 0.02), newcomers=0.4)
NEAR_HOP = Phase("hop", 60, 8, 64, 3.0, (0.08, 0.025), (0.06, 0.03), (0.06, 0.008))
REFINE = Phase("refine", 120, 4, 128, 3.0, (0.07, 0.03), (0.06, 0.04), (0.03, 0.005))
POLISH = Phase("polish", 120, 2, 256, 6.0, (0.03, 0.012), (0.04, 0.02), (0.008, 0.001))


class _Recipe(NamedTuple):
    start: Phase
    far_hop: Phase
    near_hop: Phase
    refine: Phase
    polish: Phase
    hops: int


_THOROUGH = _Recipe(START, FAR_HOP, NEAR_HOP, REFINE, POLISH, hops=8)
# The mean of gaps over a life has fewer local minima than one day has, so it needs fewer steps. A soft loss
# hides how the planes' passes interleave, so it needs sharper ones.
_FOR_A_LIFE = _Recipe(
    replace(START, steps=60),
    replace(FAR_HOP, steps=40, samples_a_pass=1.9, tau=(0.08, 0.03)),
    replace(NEAR_HOP, steps=40),
    # The best basins are under a degree wide, so the steps must end far shorter than that.
    Phase("refine", 60, 4, 96, 4.0, (0.04, 0.02), (0.05, 0.03), (0.04, 0.003)),
    # Many soft samples of a near miss add up to an access, so a finer grid needs a sharper edge.
    Phase("polish", 60, 2, 128, 9.0, (0.015, 0.006), (0.04, 0.02), (0.005, 0.0005)),
    hops=3,
)
# A worst case is not smoothed by a mean over targets and days, so it needs longer and softer hops.
_FOR_A_WORST_CASE = _FOR_A_LIFE._replace(
    start=START, far_hop=FAR_HOP, polish=replace(_FOR_A_LIFE.polish, targets=256), hops=4
)
# Among hundreds of satellites no hop matters, and each of them needs targets nearby to get a gradient.
_FOR_A_SHELL = _FOR_A_LIFE._replace(
    start=replace(START, steps=150, targets=1024, tau=(0.15, 0.06), learning_rate=(0.06, 0.01)),
    refine=replace(REFINE, steps=40, targets=1024, tau=(0.06, 0.04), learning_rate=(0.01, 0.004)),
    polish=Phase("polish", 60, 2, 1024, 3.0, (0.04, 0.03), (0.04, 0.02), (0.004, 0.0005)),
    hops=0,
)
_SHELL_SATELLITES = 500

_FULL_WIDTH_POSITIONS = 12_000  # a larger problem has fewer designs side by side
_FULL_HOPS_POSITIONS = 50_000  # and one larger than this has fewer hops, as one plane then matters little
_STEP_POSITIONS = 80_000  # of one design in a step, where a part of the window will do
_MOST_POSITIONS = 1_200_000  # of all designs in a step


def plan(problem: DesignProblem) -> list[Phase]:
    """The phases of all rounds. Each round begins with a start.

    An effort below 1 shortens the one round. A greater one repeats it, so that the search of a lesser effort
    is the beginning of this one. `steps` fixes the total, and the effort then only widens the phases.
    """
    effort, steps, repeats = problem.settings.method.effort, problem.settings.steps, 1
    if steps is None and effort > 1:
        effort, repeats = 1.0, math.ceil(effort)
    prints = footprints(problem, problem.initial[None])
    recipe = _recipe_for(problem)
    start, far_hop, near_hop, last, hops = *recipe[:3], (recipe.refine, recipe.polish), recipe.hops
    samples = problem.settings.window.samples or samples_for(
        problem, prints, start.samples_a_pass, _MOST_POSITIONS
    )
    positions = problem.windows_a_step * len(problem.objectives) * samples * problem.space.satellites
    if steps is None:
        hops = round(hops * effort * min(1.0, _FULL_HOPS_POSITIONS / positions))
    else:
        hops = max(0, (steps - start.steps - sum(phase.steps for phase in last)) // far_hop.steps)
    near = hops * 3 // 8
    phases = [start, *[far_hop] * (hops - near), *[near_hop] * near, *last] * repeats
    if _may_drift_apart(problem):
        phases = [
            *(replace(phase, is_tied=True) for phase in phases),
            start,
            *[far_hop] * bool(hops),
            *last,
        ]
    planned = sum(phase.steps for phase in phases)
    total = steps if steps is not None else round(planned * min(1.0, math.sqrt(effort)))

    width = min(1.0, _FULL_WIDTH_POSITIONS / positions) * math.sqrt(effort)
    scaled, done, before = [], 0, 0
    for phase in phases:
        done += phase.steps
        until = round(total * done / planned)
        designs = max(2 if phase.kind in ("start", "hop") else 1, round(phase.designs * width))
        scaled.append(replace(phase, steps=until - before, designs=designs))
        before = until
    return [phase for phase in scaled if phase.steps]


def _may_drift_apart(problem: DesignProblem) -> bool:
    """Whether planes may take shapes of their own, in a design that must last and may start anywhere.

    The gradient cannot see that such planes drift apart, so it would part them and lose their pattern. The
    whole search is therefore made with one shape first, and a shorter one then frees them.
    """
    must_last = problem.lifetime_min or len(problem.starts_min) > 1
    is_wider = (problem.space.ties != np.arange(problem.space.size)).any()
    return bool(must_last and is_wider and problem.settings.method.starts != ("given",))


def _recipe_for(problem: DesignProblem) -> _Recipe:
    followed = (*(t for t in problem.terms if t.counts), *(t for each in problem.limits for t in each.owners))
    if not problem.lifetime_min or any(
        t.has_gradient and t.term.cost and not t.term.is_penalty for t in followed
    ):
        return _THOROUGH
    if problem.space.satellites >= _SHELL_SATELLITES:
        return _FOR_A_SHELL
    is_worst_case = any(each.is_worst_case for each in problem.objectives)
    return _FOR_A_WORST_CASE if is_worst_case else _FOR_A_LIFE


def stage_of(
    problem: DesignProblem,
    phase: Phase,
    prints: list[Footprint],
    gaps_min: list[float],
    served_gap_min: float,
    before: Stage | None,
) -> Stage:
    """`gaps_min` is each objective's mean longest gap in the best design so far.

    `served_gap_min` is the greatest of those, with the targets that are never served left out.
    """
    settings, per_pass = problem.settings, phase.samples_a_pass
    if settings.window.samples:
        share, samples = 1.0, settings.window.samples
    else:
        share = window_share(problem, prints, per_pass, _STEP_POSITIONS, served_gap_min)
        samples = samples_for(problem, prints, per_pass * share, _MOST_POSITIONS / phase.designs)
    dt_min = share * problem.training_min / (samples - 1)
    pairs = []
    for footprint, gap_min in zip(prints, gaps_min, strict=True):
        # Where the grid is coarser than was asked for, a wider edge keeps passes from slipping through it.
        depth_deg = footprint.depth_deg * max(1.0, phase.samples_a_pass * dt_min / footprint.pass_min)
        ends = [
            Temperatures(tau * depth_deg, tau * depth_deg, max(beta * gap_min, dt_min / 2)).unless_set(
                settings.objective
            )
            for tau, beta in zip(phase.tau, phase.beta, strict=True)
        ]
        pairs.append((ends[0], ends[1]))
    return Stage(
        number=before.number + 1 if before else 0,
        first_step=before.first_step + (before.steps or 0) if before else 0,
        steps=phase.steps,
        samples=samples,
        window_share=share,
        targets=phase.targets,
        temperatures=tuple(pairs),
        learning_rate=phase.learning_rate,
        approximate=phase.kind != "polish",
        rough=phase.samples_a_pass < 2,
        is_tied=phase.is_tied,
    )
