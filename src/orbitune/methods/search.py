"""`method=search`: many starts, moves out of local minima, and a polish, all chosen by true figures."""

import numpy as np

from orbitune.arrays import Floats
from orbitune.methods.best_walker import Baseline, ranked_patterns
from orbitune.methods.moves import Moves
from orbitune.methods.patterns import Patterns
from orbitune.methods.phases import Phase, plan, stage_of
from orbitune.methods.scales import footprints
from orbitune.methods.surrogate import Surrogate, distance_losses
from orbitune.metrics.score import verified_loss
from orbitune.metrics.verified import Gaps, verify
from orbitune.model.schedule import Schedule, Stage
from orbitune.problem.objective import Objective
from orbitune.problem.problem import DesignProblem

_POOL = 8  # designs kept from stage to stage
_PARENTS = 4
_TRIES = 6  # of each random start or hop; the best by its rough loss descends
_BLIND_TRIES = 200  # more of them, while nothing has been seen
_SAME = 6e-3  # rough losses that differ by less than this share are taken for one minimum


class Search(Schedule):
    """Its memory holds a pool of good designs, and the best that has been verified."""

    def __init__(self, problem: DesignProblem, baseline: Baseline) -> None:
        self.problem, self.baseline, self.starts = problem, baseline, problem.settings.method.starts
        self.phases = plan(problem)
        self.steps = sum(phase.steps for phase in self.phases)
        self.width = max((phase.designs for phase in self.phases), default=1) + 1
        self.memory = {"pool": [], "best": None}

    def stage_after(self, stage: Stage | None, designs: Floats) -> tuple[Stage, Floats]:
        number = stage.number + 1 if stage else 0
        phase = self.phases[number]
        moves = Moves(self.problem.space, np.random.default_rng([self.problem.settings.seed, number, 1]))
        if stage is None:
            designs = self._first_designs(phase, moves)
        else:
            designs = self._next_designs(phase, moves, designs)
        best, prints = self.memory["best"], footprints(self.problem, designs)
        return stage_of(self.problem, phase, prints, best["gaps_min"], best["served_gap_min"], stage), designs

    def choose(self, designs: Floats) -> Floats:
        if not self.phases:
            self._verify(self._known_designs() or [self.problem.initial])
        else:
            self._verify(list(designs))
        return self.best_so_far(designs)

    def best_so_far(self, designs: Floats) -> Floats:
        return np.array(self.memory["best"]["design"]) if self.memory["best"] else designs[0]

    def figures(self, design: Floats, step: int) -> dict[str, float]:
        best = self.memory["best"]
        return {
            "verified_coverage_pct": best["coverage_pct"],
            "verified_mean_max_revisit_min": best["revisit_min"],
        }

    def _known_designs(self) -> list[Floats]:
        """The pattern first, so that it is kept in a tie."""
        known = {"walker": self.baseline.design, "given": self.problem.initial}
        return [design for kind, design in known.items() if kind in self.starts]

    def _first_designs(self, phase: Phase, moves: Moves) -> Floats:
        designs = self._known_designs()
        self._verify(designs)
        if "walker" in self.starts:
            others = self.baseline.runners_up
            if (eccentric := Patterns(self.problem, circular=False)).is_eccentric:
                others = ranked_patterns(self.problem, eccentric).designs
            designs += list(others[: phase.designs // (4 if "random" in self.starts else 1)])
        designs = [moves.off_the_bounds(design) for design in designs[: phase.designs]]
        # A design that sees nothing has no gradient, so then random ones are tried even if not asked for.
        if "random" in self.starts or self.memory["best"]["coverage_pct"] == 0:
            chosen = self._random_designs(max(1, phase.designs - len(designs)), moves)
            self._verify(chosen[:1])
            designs += chosen
        return np.array(designs)

    def _random_designs(self, count: int, moves: Moves) -> list[Floats]:
        for tries in (_TRIES, _BLIND_TRIES):
            fresh = np.array([moves.fresh() for _ in range(count * tries)])
            surrogate = Surrogate(self.problem, fresh)
            losses = surrogate.losses(fresh)
            if np.ptp(losses - surrogate.delta_v_losses(fresh)) > 1e-9:
                break
        return list(fresh[np.argsort(losses, kind="stable")[:count]])

    def _next_designs(self, phase: Phase, moves: Moves, ended: Floats) -> Floats:
        designs = np.array([*ended, *self.memory["pool"]])
        surrogate = Surrogate(self.problem, designs)
        pool = _distinct(designs, surrogate.losses(designs) + distance_losses(self.problem, designs))[:_POOL]
        self.memory["pool"] = pool.tolist()
        if phase.kind == "polish":
            self._verify(list(ended))
            best = np.array(self.memory["best"]["design"])
            return np.array([best, *(design for design in pool if (design != best).any())][: phase.designs])
        self._verify(list(pool[:1]))
        if phase.kind == "refine":
            return pool[: phase.designs]
        children, newcomers = [], int(phase.newcomers * phase.designs) if "random" in self.starts else 0
        for _ in range(phase.designs - newcomers):
            parent = pool[min(int(moves.random.random() ** 2 * _PARENTS), len(pool) - 1)]
            kind = int(moves.random.integers(len(moves.kinds())))
            children.append([moves.nearby(parent, kind) for _ in range(_TRIES)])
        tries = np.array(children)
        losses = surrogate.losses(tries.reshape(-1, tries.shape[-1])).reshape(tries.shape[:2])
        hopped = tries[np.arange(len(tries)), losses.argmin(1)]
        return np.array([*hopped, *self._random_designs(newcomers, moves)]) if newcomers else hopped

    def _verify(self, designs: list[Floats]) -> None:
        for design in designs:
            best = self.memory["best"]
            if best and best["design"] == design.tolist():
                continue
            satellites = self.problem.satellites(design)
            gaps = self.baseline.gaps if design is self.baseline.design else verify(self.problem, satellites)
            figures = [each.metrics() for each in gaps]
            loss = float(verified_loss(self.problem, satellites, figures))
            if best is None or loss < best["loss"]:
                self.memory["best"] = {
                    "loss": loss,
                    "design": design.tolist(),
                    "coverage_pct": figures[0].coverage_pct,
                    "revisit_min": figures[0].mean_max_revisit_min,
                    "gaps_min": [each.mean_max_revisit_min for each in figures],
                    "served_gap_min": max(map(_served_gap_min, self.problem.objectives, gaps)),
                }


def _served_gap_min(objective: Objective, gaps: Gaps) -> float:
    """The gap that the loss counts, without the targets that are never served, unless those are most."""
    is_served = (gaps.total < gaps.length_min * (1 - 1e-12)).any(0) & (gaps.weight > 0)
    if gaps.weight[is_served].sum() < 0.5:
        return gaps.length_min
    longest = gaps.longest.max(0)[is_served]
    is_worst_case = objective.weights.over_targets == "max"
    return float(longest.max() if is_worst_case else np.average(longest, weights=gaps.weight[is_served]))


def _distinct(designs: Floats, losses: Floats) -> Floats:
    """Best first, without those that have found the same minimum."""
    kept: list[int] = []
    for n in np.argsort(losses, kind="stable"):
        if not kept or losses[n] - losses[kept[-1]] > _SAME * abs(losses[n]):
            kept.append(n)
    return designs[kept]
