"""The phases of the search. Every size is relative to the problem's own scales."""

import math
from dataclasses import dataclass, replace
from typing import Literal

from orbitune.methods.scales import Footprint, footprints, samples_for
from orbitune.model.course import Stage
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


START = Phase("start", 80, 32, 32, 1.4, (0.15, 0.09), (0.1, 0.06), (0.12, 0.03))
FAR_HOP = Phase("hop", 60, 16, 32, 1.4, (0.15, 0.09), (0.09, 0.06), (0.11, 0.02), newcomers=0.4)
NEAR_HOP = Phase("hop", 60, 8, 64, 3.0, (0.08, 0.025), (0.06, 0.03), (0.06, 0.008))
REFINE = Phase("refine", 120, 4, 128, 3.0, (0.07, 0.03), (0.06, 0.04), (0.03, 0.005))
POLISH = Phase("polish", 120, 2, 256, 6.0, (0.03, 0.012), (0.04, 0.02), (0.008, 0.001))
HOP_ROUNDS = 8

_FULL_WIDTH_POSITIONS = 12_000  # a larger problem has fewer designs side by side
_MOST_POSITIONS = 1_500_000  # of one design


def plan(problem: DesignProblem) -> list[Phase]:
    """`method.effort` scales the number of hops, and `steps` fixes the total."""
    effort, steps = problem.settings.method.effort, problem.settings.steps
    fixed_steps = START.steps + REFINE.steps + POLISH.steps
    rounds = round(HOP_ROUNDS * effort) if steps is None else max(0, (steps - fixed_steps) // FAR_HOP.steps)
    near = rounds * 3 // 8
    phases = [START, *[FAR_HOP] * (rounds - near), *[NEAR_HOP] * near, REFINE, POLISH]
    planned = sum(phase.steps for phase in phases)
    total = steps if steps is not None else round(planned * min(1.0, math.sqrt(effort)))

    samples = samples_for(
        problem, footprints(problem, problem.initial[None]), START.samples_a_pass, _MOST_POSITIONS
    )
    positions = len(problem.starts_min) * len(problem.goals) * samples * problem.space.satellites
    width = min(1.0, _FULL_WIDTH_POSITIONS / positions) * math.sqrt(effort)
    scaled, done, before = [], 0, 0
    for phase in phases:
        done += phase.steps
        until = round(total * done / planned)
        designs = max(2 if phase.kind in ("start", "hop") else 1, round(phase.designs * width))
        scaled.append(replace(phase, steps=until - before, designs=designs))
        before = until
    return [phase for phase in scaled if phase.steps]


def stage_of(
    problem: DesignProblem, phase: Phase, prints: list[Footprint], gaps_min: list[float], before: Stage | None
) -> Stage:
    """`gaps_min` is the best mean longest gap so far, for each goal."""
    settings = problem.settings
    samples = settings.window.samples or samples_for(problem, prints, phase.samples_a_pass, _MOST_POSITIONS)
    dt_min = problem.length_min / (samples - 1)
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
        targets=phase.targets,
        temperatures=tuple(pairs),
        learning_rate=phase.learning_rate,
        rough=phase.samples_a_pass < 2,
    )
