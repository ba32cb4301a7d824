"""`method=search`: multi-start basin hopping, with Adam as the local optimizer."""

from statistics import fmean
from typing import Any

import numpy as np

from orbitune.arrays import Floats
from orbitune.methods.baselines import Baselines
from orbitune.methods.best_walker import Baseline
from orbitune.methods.easing import best_apart
from orbitune.methods.moves import Moves
from orbitune.methods.phases import Phase, plan, stage_of
from orbitune.methods.repeats import Repeats
from orbitune.methods.scales import footprints
from orbitune.methods.surrogate import Surrogate
from orbitune.metrics.verified import Gaps
from orbitune.model.schedule import Schedule, Stage
from orbitune.problem.objective import Objective
from orbitune.problem.problem import DesignProblem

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

    def __init__(self, problem: DesignProblem, baselines: Baselines) -> None:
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
        return [best_apart(self.validation, finalists, count)[1]] if finalists else []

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
        return [design for kind, design in known.items() if kind in self.starts]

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
