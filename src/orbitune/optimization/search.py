"""`method=search`: multi-start basin hopping, with Adam as the local optimizer.

The search goes through the stages of its recipe (`recipes.py`). In each, several designs descend side by
side. Between stages the surrogate ranks them into a pool of distinct minima, and the leader is validated. The
kind of the next stage says where its designs come from:

- a start takes the baseline patterns, the set cover's design (`cover.py`), the initial one and random ones;
- a hop takes the pool's best, each changed by one random move;
- a refinement takes the pool's best as they are;
- a polish takes the best validated design, and the next best of the pool.

At the end the finalists are compared by their verified metrics. The best pattern is returned unless one of
them is clearly better.
"""

from collections.abc import Callable, Sequence
from statistics import fmean
from typing import Any

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.evaluation.comparison import best_of, is_ahead, is_better
from orbitune.metrics.gaps import Gaps
from orbitune.optimization.baselines import Baseline, Baselines
from orbitune.optimization.constraints import ReferenceDesign, best_separated
from orbitune.optimization.cover import covering_design
from orbitune.optimization.patterns import Repeats
from orbitune.optimization.recipes import footprints, make_stage, planned_stages
from orbitune.optimization.schedule import Schedule, Stage
from orbitune.optimization.surrogate import COARSE, FINE, Fidelity, Surrogate
from orbitune.orbits.parameters import GroupSpace, Space, Variable
from orbitune.problem.objective import Objective
from orbitune.problem.problem import DesignProblem
from orbitune.settings.running import RecipeStage

_VALIDATED_WITH_LIMITS = 3  # of the pool after a stage, as the surrogate cannot tell which meet requirements
_TRIES = 6  # of each random start or hop. The surrogate's best descends
_TRIES_WITHOUT_ACCESS = 200  # of each random start, if none of the first tries has access to a target
_SAME_MINIMUM = 6e-3  # estimated losses that differ by less than this fraction are taken for one minimum
_DRAWS_PER_SEED = 10_000  # of the surrogate's days: more than any search has stages
_BOUND_MARGIN = 0.02  # of its range, by which a coordinate starts inside its bounds


class Search(Schedule):
    """The schedule of the search.

    Its memory holds a `pool` of eight designs, the `best` that has been validated, and the `winners` of
    earlier rounds. A later round can therefore only add to what an earlier one found.
    """

    def __init__(self, problem: DesignProblem, baselines: Baselines) -> None:
        self.problem = problem
        self._cover = covering_design(baselines.validation, baselines.symmetric.design)
        self.recipe = planned_stages(problem, has_cover=self._cover is not None)
        self.steps = sum(stage.steps for stage in self.recipe)
        self.width = max((stage.designs for stage in self.recipe), default=1) + 1  # a start may add one
        self.memory = {"pool": [], "best": None}
        self._baselines = baselines
        self._validation = baselines.validation
        self._starts = problem.settings.method.starts
        self._pattern = baselines.symmetric.design if "walker" in self._starts else None
        self._repeats = Repeats(problem)

    def stage_after(self, stage: Stage | None, designs: Floats) -> tuple[Stage, Floats]:
        problem, seed = self.problem, self.problem.settings.seed
        number = stage.number + 1 if stage else 0
        recipe = self.recipe[min(number, len(self.recipe) - 1)]
        moves = Moves(problem.space, np.random.default_rng([seed, number, 1]), recipe.tie_shapes)
        self._draw = 2 + number + _DRAWS_PER_SEED * seed  # the first scan of patterns has draws 0 and 1
        if stage is None:
            designs = self._start_designs(recipe, moves, self._baselines.first)
        else:
            designs = self._next_designs(recipe, moves, designs)
        best, typical = self.memory["best"], footprints(problem, designs)
        stage = make_stage(problem, recipe, typical, best["gaps_min"], best["served_gap_min"], stage)
        # A repeating track is a few meters of altitude wide, so any step in the shape would leave it.
        repeating = tuple(np.flatnonzero(self._repeats.of(designs)).tolist())
        return stage.model_copy(update={"held_shapes": repeating}), designs

    def choose(self, designs: Floats) -> Floats:
        """Return the best finalist, or the baseline pattern if the difference is not significant."""
        validation = self._validation
        ended = list(designs) if self.recipe else self._known_designs(self._baselines.symmetric)
        winners = [np.array(design) for design in self.memory.get("winners", ())]
        winners += self._round_winners(ended or [self.problem.initial])
        if not winners:  # every finalist was the pattern
            return self._baselines.symmetric.design
        leader = winners[best_of(validation, winners)]
        if self._pattern is None or is_better(validation, leader, self._pattern):
            return leader
        return self._pattern

    def best_so_far(self, designs: Floats) -> Floats:
        return np.array(self.memory["best"]["design"]) if self.memory["best"] else designs[0]

    def metrics(self, design: Floats, step: int) -> dict[str, float]:
        best = self.memory["best"]
        return {
            "verified_coverage_pct": best["coverage_pct"],
            "verified_mean_max_revisit_min": best["revisit_min"],
        }

    def _next_designs(self, recipe: RecipeStage, moves: "Moves", ended: Floats) -> Floats:
        """Add the last stage's designs to the pool, and return those that the next stage starts from."""
        if recipe.kind == "start":
            winners = [design.tolist() for design in self._round_winners(list(ended))]
            self.memory["winners"] = [*self.memory.get("winners", ()), *winners]
        candidates = np.array([*ended, *self.memory["pool"]])
        pool = self._distinct_minima(candidates)[:8]
        self.memory["pool"] = pool.tolist()

        if recipe.kind == "start":
            self._validate(ended)
            if recipe.tie_shapes != self.recipe[0].tie_shapes:  # the planes are now free to differ
                self.memory["pool"] = []
            return self._start_designs(recipe, moves, self._baselines.symmetric)
        if recipe.kind == "polish":
            self._validate(ended)
            best = self.best_so_far(pool)
            return np.array([best, *(design for design in pool if (design != best).any())][: recipe.designs])
        self._validate(pool[: _VALIDATED_WITH_LIMITS if self._validation.limits else 1])
        if recipe.kind == "refine":
            return pool[: recipe.designs]
        random_count = int(recipe.random_fraction * recipe.designs) if "random" in self._starts else 0
        hopped = self._hops(pool, recipe.designs - random_count, moves, self._surrogate(candidates, COARSE))
        return np.array([*hopped, *self._random_designs(random_count, moves)]) if random_count else hopped

    def _start_designs(self, recipe: RecipeStage, moves: "Moves", pattern: Baseline) -> Floats:
        designs = self._known_designs(pattern)
        self._validate(designs)
        if "walker" in self._starts:
            walker = self._baselines.walker
            others = [*pattern.runners_up[:4], *walker.runners_up]
            if not np.array_equal(walker.design, pattern.design):
                others.insert(0, walker.design)
            designs += others[: recipe.designs // 4 if "random" in self._starts else recipe.designs]
        designs = designs[: recipe.designs]
        if designs:
            designs = list(self._on_same_tracks(designs, [moves.off_the_bounds(x) for x in designs]))
        # A design without access has no gradient, so then random ones are tried even if not asked for.
        if "random" in self._starts or self.memory["best"]["coverage_pct"] == 0:
            random_designs = self._random_designs(max(1, recipe.designs - len(designs)), moves)
            self._validate(random_designs[:1])
            designs += list(random_designs)
        return np.array(designs)

    def _known_designs(self, pattern: Baseline) -> list[Floats]:
        """Return those that `method.starts` names. The pattern comes first, so that it is kept in a tie."""
        known = {"walker": pattern.design, "cover": self._cover, "given": self.problem.initial}
        designs = [design for kind, design in known.items() if kind in self._starts and design is not None]
        return [pattern.design] if not designs and "random" not in self._starts else designs

    def _random_designs(self, count: int, moves: "Moves") -> Floats:
        """Return the best of several times as many random designs, by the surrogate."""
        for tries in (_TRIES, _TRIES_WITHOUT_ACCESS):
            designs = np.array([moves.fresh() for _ in range(count * tries)])
            if len(self._repeats.ratios):
                is_repeating = moves.random.random(len(designs)) < 0.3  # these go on a repeating ground track
                designs = self._repeats.pinned(designs, self._repeats.nearest(designs) * is_repeating)
            surrogate = self._surrogate(designs, COARSE)
            values = surrogate.values(designs)
            objectives = [values[term.name] for term in surrogate.loss.weighted if not term.term.is_penalty]
            if not objectives or any(np.ptp(objective) > 1e-9 for objective in objectives):
                break
        return designs[np.argsort(surrogate.loss.total(values), kind="stable")[:count]]

    def _hops(self, pool: Floats, count: int, moves: "Moves", surrogate: Surrogate) -> Floats:
        """Return `count` designs, each the best of several moves of one kind from one good design."""
        parents, children = [], []
        for _ in range(count):
            parent = pool[min(int(moves.random.random() ** 2 * 4), len(pool) - 1)]  # one of the best four
            kind = int(moves.random.integers(len(moves.kinds())))
            parents += [parent] * _TRIES
            children += [moves.nearby(parent, kind) for _ in range(_TRIES)]
        tries = self._on_same_tracks(parents, children)
        best = surrogate.losses(tries).reshape(count, _TRIES).argmin(1)
        return tries.reshape(count, _TRIES, -1)[np.arange(count), best]

    def _on_same_tracks(self, parents: list[Floats], children: list[Floats]) -> Floats:
        """Return the children, each on its parent's repeating ground track if that has one."""
        return self._repeats.pinned(np.array(children), self._repeats.of(np.array(parents)))

    def _distinct_minima(self, designs: Floats) -> Floats:
        """Return the designs, the best first, with only one of any that have found the same minimum."""
        surrogate = self._surrogate(designs, FINE)
        values = surrogate.values(designs)
        losses = surrogate.loss.total(values)
        tolerance = _SAME_MINIMUM * surrogate.size(values, int(losses.argmin()))
        kept: list[int] = []
        for n in np.argsort(losses, kind="stable"):
            if not kept or losses[n] - losses[kept[-1]] > tolerance:
                kept.append(n)
        return designs[kept]

    def _surrogate(self, typical: Floats, fidelity: Fidelity) -> Surrogate:
        best = self.best_so_far(typical)
        reference = ReferenceDesign(best, self._validation.excesses(best))
        return Surrogate(self.problem, typical, fidelity, self._draw, reference)

    def _validate(self, designs: Sequence[Floats] | Floats) -> None:
        """Make each design the best so far, if it is ahead of that one in the first validation windows."""
        for design in designs:
            best = self.memory["best"]
            if best is None or is_ahead(self._validation, design, np.array(best["design"])):
                self.memory["best"] = self._summary(design)

    def _summary(self, design: Floats) -> dict[str, Any]:
        """Return a design with the metrics that the history shows, and that the next stage is scaled by."""
        evaluation = self._validation.evaluate(design)
        metrics = evaluation.service()
        # Each window of a mission life has its own targets.
        parts = evaluation.by_window() if self.problem.lifetime_min else [evaluation]
        served_gaps_min = [
            fmean(_served_gap_min(objective, part.gaps(n)) for part in parts)
            for n, objective in enumerate(self.problem.objectives)
        ]
        return {
            "design": design.tolist(),
            "coverage_pct": metrics["coverage_pct"],
            "revisit_min": metrics["mean_max_revisit_min"],
            "gaps_min": evaluation.capped_gaps_min(self.problem.training_min),
            "served_gap_min": max(served_gaps_min),
        }

    def _round_winners(self, ended: list[Floats]) -> list[Floats]:
        """Return the best design of a round that ended with these, or none if there is only the pattern."""
        finalists = [*ended, self.best_so_far(np.array(ended)), *map(np.array, self.memory["pool"])]
        if self._pattern is not None:
            finalists = [design for design in finalists if not np.array_equal(design, self._pattern)]
        if not finalists:
            return []
        count = len(finalists) if self._validation.limits else len(ended) + 2
        return [best_separated(self._validation, finalists, count)[1]]


def _served_gap_min(objective: Objective, gaps: Gaps) -> float:
    """Return the revisit time that the loss counts, less targets without access, unless most have none."""
    is_served = ~gaps.is_unserved.all(0) & (gaps.weight > 0)
    if gaps.weight[is_served].sum() < 0.5:
        return float(gaps.longest.max())
    longest = gaps.longest.max(0)[is_served]
    if objective.is_worst_case:
        return float(longest.max())
    return float(np.average(longest, weights=gaps.weight[is_served]))


class Moves:
    """Random designs, and hops out of a local minimum. Both keep to the bounds, and to what is shared.

    Args:
        is_tied: whether all planes of a group keep one shape of orbit.
    """

    def __init__(self, space: Space, random: np.random.Generator, is_tied: bool = False) -> None:
        self.random = random
        self._space = space
        self._is_tied = is_tied
        self._groups = [
            (group.slots, _GroupMoves(group, random, is_tied)) for group in space.groups if group.size
        ]

    def fresh(self) -> Floats:
        return self._design(np.concatenate([moves.fresh() for _, moves in self._groups]))

    def kinds(self) -> list[tuple[slice, Callable[[Floats], None]]]:
        """Return each kind of hop, with the coordinates of the group that it moves."""
        return [(slots, move) for slots, moves in self._groups for move in moves.kinds()]

    def nearby(self, design: Floats, kind: int) -> Floats:
        """Return the design after a random hop of one of the `kinds`."""
        slots, move = self.kinds()[kind]
        unit = self._space.to_unit(design)
        move(unit[slots])
        return self._design(unit)

    def off_the_bounds(self, design: Floats) -> Floats:
        """Return the design a little inside its bounds, as the sigmoid is too flat on them for a descent."""
        return self._design(self._space.to_unit(design))

    def _design(self, unit: Floats) -> Floats:
        if self._is_tied:
            unit = unit[self._space.ties]
        inside = unit.clip(_BOUND_MARGIN, 1 - _BOUND_MARGIN)
        return self._space.from_unit(np.where(self._space.periodic, unit, inside))


class _GroupMoves:
    """The moves of one group. Each changes its point of the unit cube of `Space.to_unit` in place."""

    def __init__(self, space: GroupSpace, random: np.random.Generator, is_tied: bool) -> None:
        self._space = space
        self._random = random
        self._planes = space.layout.planes
        self._sizes = space.layout.sizes
        # With the planes' shapes tied, the moves are those of a space in which the planes share them.
        self._ties = space.ties if is_tied else np.arange(space.size)
        self._node = space.node
        self._anomaly = space.variables["mean_anomaly_deg"]
        self._shapes = [
            variable
            for variable in space.variables.values()
            if variable not in (self._node, self._anomaly) and len(variable.slots)
        ]

    def fresh(self) -> Floats:
        random, unit = self._random, np.zeros(self._space.size)
        independent = np.unique(self._ties)
        unit[independent] = random.random(len(independent))
        # Good designs mostly have planes of nearly one shape, often at a bound, and evenly spaced satellites.
        scatter = random.choice([0.05, 0.05, 0.15])
        for variable in self._shapes:
            common = random.random() if variable.kind == "periodic" else random.uniform(-0.1, 1.3)
            unit[self._ties[variable.slots]] = common + random.normal(0, scatter, len(variable.slots))
        if random.random() < 0.75:
            for plane in range(self._planes):
                self._space_evenly(unit, plane)
        if random.random() < 0.25:
            self._pair(unit)
        return unit

    def kinds(self) -> list[Callable[[Floats], None]]:
        kinds: list[Callable[[Floats], None]] = [self._relocate, self._rephase, self._shake]
        if self._planes > 1:
            kinds.append(self._pair)
        if max(self._sizes) > 1:
            kinds.append(self._respace)
        if self._shapes:
            kinds.append(self._reshape)
        return kinds

    def _relocate(self, unit: Floats) -> None:
        """Give a few planes any RAAN and phase."""
        for plane in self._few_planes():
            self._turn(unit, self._node, plane, self._random.random())
            self._turn(unit, self._anomaly, plane, self._random.random())

    def _rephase(self, unit: Floats) -> None:
        """Give some planes any phase."""
        for plane in self._any_planes():
            self._turn(unit, self._anomaly, plane, self._random.random())

    def _shake(self, unit: Floats) -> None:
        """Move every RAAN and phase by about a quarter of its spacing."""
        for plane in range(self._planes):
            self._turn(unit, self._node, plane, self._random.normal(0, 0.25 / self._planes))
            self._turn(unit, self._anomaly, plane, self._random.normal(0, 0.25 / self._sizes[plane]))

    def _pair(self, unit: Floats) -> None:
        """Bring planes together in pairs, with each one's satellites between the other's."""
        order = self._random.permutation(self._planes)
        pairs = list(zip(order[::2], order[1::2], strict=False))
        for source, plane in pairs[: self._random.geometric(0.4)]:
            if self._node.kind == "periodic":
                self._copy(unit, self._node, source, plane)
            if self._anomaly.kind == "periodic":
                self._copy(unit, self._anomaly, source, plane, shift=0.5 / self._sizes[source])

    def _respace(self, unit: Floats) -> None:
        """Space the satellites of some planes evenly."""
        for plane in self._any_planes():
            self._space_evenly(unit, plane)

    def _reshape(self, unit: Floats) -> None:
        """Give a few planes elements of another plane's shape, or new ones nearby."""
        source = int(self._random.integers(self._planes))
        for plane in self._few_planes():
            for variable in self._shapes:
                if plane != source and self._random.random() < 0.5:
                    self._copy(unit, variable, source, plane)
                else:
                    unit[self._slots(variable, plane)] += self._random.normal(0, 0.2)

    def _copy(self, unit: Floats, variable: Variable, source: int, plane: int, shift: float = 0.0) -> None:
        slots, values = self._slots(variable, plane), unit[self._slots(variable, source)]
        if len(slots) != len(values):  # a plane of another size keeps its own spacing
            values = unit[slots] - unit[slots[0]] + values[0]
        unit[slots] = (values + shift) % 1 if variable.kind == "periodic" else values

    def _space_evenly(self, unit: Floats, plane: int) -> None:
        slots = self._slots(self._anomaly, plane)
        if len(slots):
            unit[slots] = (unit[slots[0]] + np.arange(len(slots)) / len(slots)) % 1

    def _turn(self, unit: Floats, variable: Variable, plane: int, fraction: float) -> None:
        slots = self._slots(variable, plane)
        unit[slots] = (unit[slots] + fraction) % 1

    def _few_planes(self) -> Ints:
        return self._random.permutation(self._planes)[: self._random.geometric(0.7)]

    def _any_planes(self) -> Ints:
        return self._random.permutation(self._planes)[: self._random.integers(self._planes) + 1]

    def _slots(self, variable: Variable, plane: int) -> Ints:
        """Return the coordinates that give one plane's satellites this variable."""
        first = self._space.layout.firsts[plane]
        return np.unique(self._ties[variable.slots[first : first + self._sizes[plane]]])
