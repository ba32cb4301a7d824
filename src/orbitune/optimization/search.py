"""`method=search`: multi-start basin hopping, with Adam as the local optimizer.

The phases of the search. Every size is relative to the problem's own scales.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any, Literal, NamedTuple

import numpy as np

from orbitune.arrays import Floats
from orbitune.metrics.gaps import Gaps
from orbitune.optimization.baselines import Baseline, Baselines
from orbitune.optimization.moves import Moves, best_separated
from orbitune.optimization.patterns import Repeats
from orbitune.optimization.scales import Footprint, footprints, samples_for, window_share
from orbitune.optimization.schedule import Schedule, Stage
from orbitune.optimization.surrogate import Surrogate
from orbitune.problem.objective import Objective
from orbitune.problem.problem import DesignProblem
from orbitune.problem.windows import Temperatures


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


_POOL = 8  # designs kept from stage to stage
_PARENTS = 4
_CONSIDERED = 3  # of the pool after each stage, where a rough loss cannot tell which meet the limits
_TRIES = 6  # of each random start or hop; the best by its rough loss descends
_BLIND_TRIES = 200  # more of them, while nothing has been seen
_SAME = 6e-3  # rough losses that differ by less than this share are taken for one minimum
_DRAWS_A_SEED = 10_000  # more than any search has stages
_ON_REPEATS = 0.3  # the share of random starts that are put on a repeating track, where there are any


class Search(Schedule):
    """The stages of a search: many starts, hops out of their minima, and a polish.

    Its memory holds a pool of good designs, the best that has been validated, and the winner of each earlier
    round. A later round can therefore only add to what an earlier one found.
    """

    sets_learning_rate = True

    def __init__(
        self, problem: DesignProblem, baselines: Baselines, warm_starts: Sequence[Floats] = ()
    ) -> None:
        self._warm_starts = list(warm_starts)
        self.problem, self.baselines, self.starts = problem, baselines, problem.settings.method.starts
        self.validation, self.repeats = baselines.validation, Repeats(problem)
        self.pattern = baselines.symmetric.design if "walker" in self.starts else None
        self.phases = plan(problem)
        self.steps = sum(phase.steps for phase in self.phases)
        self.width = max((phase.designs for phase in self.phases), default=1) + 1
        self.memory = {"pool": [], "best": None}

    def stage_after(self, stage: Stage | None, designs: Floats) -> tuple[Stage, Floats]:
        number = stage.number + 1 if stage else 0
        phase = self.phases[min(number, len(self.phases) - 1)]
        random = np.random.default_rng([self.problem.settings.seed, number, 1])
        moves = Moves(self.problem.space, random, phase.is_tied)
        self._draw = 2 + number + _DRAWS_A_SEED * self.problem.settings.seed  # of the surrogate's days
        designs = (
            self._next_designs(phase, moves, designs)
            if stage
            else self._first_designs(phase, moves, self.baselines.first)
        )
        best, prints = self.memory["best"], footprints(self.problem, designs)
        stage = stage_of(self.problem, phase, prints, best["gaps_min"], best["served_gap_min"], stage)
        on_repeats = tuple(np.flatnonzero(self.repeats.of(designs)).tolist())
        return stage.model_copy(update={"held_shapes": on_repeats}), designs

    def choose(self, designs: Floats) -> Floats:
        """The best finalist, or the baseline pattern if that is not clearly better."""
        finalists = list(designs) if self.phases else self._known_designs(self.baselines.symmetric)
        winners = [
            *map(np.array, self.memory.get("winners", ())),
            *self._winner(finalists or [self.problem.initial]),
        ]
        if winners:
            leader = winners[self.validation.best(winners)] if len(winners) > 1 else winners[0]
            if self.pattern is None or self.validation.beats(leader, self.pattern):
                return leader
        assert self.pattern is not None
        return self.pattern

    def _winner(self, ended: list[Floats]) -> list[Floats]:
        """The best design of a round that ended with these, kept apart, or none if all are the pattern."""
        finalists = [*ended, self.best_so_far(np.array(ended)), *map(np.array, self.memory["pool"])]
        finalists = [design for design in finalists if not self._is_pattern(design)]
        count = len(finalists) if self.validation.limits else len(ended) + 2
        return [best_separated(self.validation, finalists, count)[1]] if finalists else []

    def best_so_far(self, designs: Floats) -> Floats:
        return np.array(self.memory["best"]["design"]) if self.memory["best"] else designs[0]

    def metrics(self, design: Floats, step: int) -> dict[str, float]:
        best = self.memory["best"]
        return {
            "verified_coverage_pct": best["coverage_pct"],
            "verified_mean_max_revisit_min": best["revisit_min"],
        }

    def _known_designs(self, pattern: Baseline) -> list[Floats]:
        """The pattern first, so that it is kept in a tie."""
        known = {"walker": pattern.design, "given": self.problem.initial}
        return [design for kind, design in known.items() if kind in self.starts] + self._warm_starts

    def _first_designs(self, phase: Phase, moves: Moves, pattern: Baseline) -> Floats:
        designs = self._known_designs(pattern)
        self._consider(designs)
        if "walker" in self.starts:
            designs += self._other_patterns(pattern)[: phase.designs // (4 if "random" in self.starts else 1)]
        designs = designs[: phase.designs]
        designs = list(self._like(designs, [moves.off_the_bounds(design) for design in designs]))
        # A design that sees nothing has no gradient, so then random ones are tried even if not asked for.
        if "random" in self.starts or self.memory["best"]["coverage_pct"] == 0:
            chosen = self._random_designs(max(1, phase.designs - len(designs)), moves)
            self._consider(chosen[:1])
            designs += chosen
        return np.array(designs)

    def _other_patterns(self, pattern: Baseline) -> list[Floats]:
        walker = self.baselines.walker
        first = [] if np.array_equal(walker.design, pattern.design) else [walker.design]
        return [*first, *pattern.runners_up[:4], *walker.runners_up]

    def _random_designs(self, count: int, moves: Moves) -> list[Floats]:
        for tries in (_TRIES, _BLIND_TRIES):
            fresh = np.array([moves.fresh() for _ in range(count * tries)])
            if len(self.repeats.ratios):
                is_pinned = moves.random.random(len(fresh)) < _ON_REPEATS
                fresh = self.repeats.pinned(fresh, self.repeats.nearest(fresh) * is_pinned)
            surrogate = self._surrogate(fresh, coarse=True)
            values = surrogate.values(fresh)
            seen = [values[each.name] for each in surrogate.loss.weighted if not each.term.is_penalty]
            if not seen or any(np.ptp(each) > 1e-9 for each in seen):
                break
        return list(fresh[np.argsort(surrogate.loss.total(values), kind="stable")[:count]])

    def _next_designs(self, phase: Phase, moves: Moves, ended: Floats) -> Floats:
        if phase.kind == "start":
            winners = [design.tolist() for design in self._winner(list(ended))]
            self.memory["winners"] = [*self.memory.get("winners", ()), *winners]
        designs = np.array([*ended, *self.memory["pool"]])
        surrogate = self._surrogate(designs)
        values = surrogate.values(designs)
        losses = surrogate.loss.total(values)
        pool = _distinct(designs, losses, _SAME * surrogate.size(values, int(losses.argmin())))[:_POOL]
        self.memory["pool"] = pool.tolist()
        if phase.kind == "start":
            self._consider(list(ended))
            if phase.is_tied != self.phases[0].is_tied:  # the planes are now free to differ
                self.memory["pool"] = []
            return self._first_designs(phase, moves, self.baselines.symmetric)
        if phase.kind == "polish":
            self._consider(list(ended))
            best = np.array(self.memory["best"]["design"])
            return np.array([best, *(design for design in pool if (design != best).any())][: phase.designs])
        self._consider(list(pool[: _CONSIDERED if self.validation.limits else 1]))
        if phase.kind == "refine":
            return pool[: phase.designs]
        newcomers = int(phase.newcomers * phase.designs) if "random" in self.starts else 0
        surrogate = self._surrogate(designs, coarse=True)
        hopped = self._hopped(pool, phase.designs - newcomers, moves, surrogate)
        return np.array([*hopped, *self._random_designs(newcomers, moves)]) if newcomers else hopped

    def _hopped(self, pool: Floats, count: int, moves: Moves, surrogate: Surrogate) -> Floats:
        """Each is the best of several moves of one kind from one good design."""
        parents, children = [], []
        for _ in range(count):
            parent = pool[min(int(moves.random.random() ** 2 * _PARENTS), len(pool) - 1)]
            kind = int(moves.random.integers(len(moves.kinds())))
            parents += [parent] * _TRIES
            children += [moves.nearby(parent, kind) for _ in range(_TRIES)]
        tries = self._like(parents, children)
        best = surrogate.losses(tries).reshape(count, _TRIES).argmin(1)
        return tries.reshape(count, _TRIES, -1)[np.arange(count), best]

    def _like(self, parents: list[Floats], children: list[Floats]) -> Floats:
        """The children, each on its parent's repeating track if that has one."""
        if not children:
            return np.empty((0, self.problem.space.size))
        return self.repeats.pinned(np.array(children), self.repeats.of(np.array(parents)))

    def _consider(self, designs: list[Floats]) -> None:
        """Make each the best so far, if it is better on the validation days."""
        for design in designs:
            best = self.memory["best"]
            if best and best["design"] == design.tolist():
                continue
            if best is None or self._is_better(design, best):
                self.memory["best"] = self._record(design)

    def _is_better(self, design: Floats, best: dict[str, Any]) -> bool:
        is_lower = self.validation.evaluate(design).loss < best["loss"]
        if not (is_lower or self.validation.shortfall(np.array(best["design"]))):
            return False
        nearest = self.validation.nearest([design, np.array(best["design"])])
        return 0 in nearest and (is_lower or 1 not in nearest)

    def _surrogate(self, typical: Floats, coarse: bool = False) -> Surrogate:
        best = self.best_so_far(typical)
        anchor = (best, self.validation.excesses(best)) if self.validation.limits else None
        return Surrogate(self.problem, typical, coarse, self._draw, anchor)

    def _is_pattern(self, design: Floats) -> bool:
        return self.pattern is not None and np.array_equal(design, self.pattern)

    def _record(self, design: Floats) -> dict[str, Any]:
        found, objectives = self.validation.evaluate(design), self.problem.objectives
        metrics = found.service()
        parts = found.by_window() if self.problem.lifetime_min else [found]  # each day has its own targets
        served = [
            fmean(_served_gap_min(each, part.gaps(n)) for part in parts) for n, each in enumerate(objectives)
        ]
        return {
            "loss": found.loss,
            "design": design.tolist(),
            "coverage_pct": metrics["coverage_pct"],
            "revisit_min": metrics["mean_max_revisit_min"],
            "gaps_min": found.capped_gaps_min(self.problem.training_min),
            "served_gap_min": max(served),
        }


def _served_gap_min(objective: Objective, gaps: Gaps) -> float:
    """The gap that the loss counts, without the targets that are never served, unless those are most."""
    is_served = ~gaps.is_unserved.all(0) & (gaps.weight > 0)
    if gaps.weight[is_served].sum() < 0.5:
        return float(gaps.longest.max())
    longest = gaps.longest.max(0)[is_served]
    return float(
        longest.max() if objective.is_worst_case else np.average(longest, weights=gaps.weight[is_served])
    )


def _distinct(designs: Floats, losses: Floats, least_difference: float) -> Floats:
    """Best first, without those that have found the same minimum."""
    kept: list[int] = []
    for n in np.argsort(losses, kind="stable"):
        if not kept or losses[n] - losses[kept[-1]] > least_difference:
            kept.append(n)
    return designs[kept]
