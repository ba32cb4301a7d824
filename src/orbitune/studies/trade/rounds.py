"""The schedule of a trade: rounds of designs that descend side by side, each with its own weights."""

import logging
from dataclasses import replace

import numpy as np

from orbitune.arrays import Floats
from orbitune.methods.best_walker import Baseline
from orbitune.methods.patterns import Scope
from orbitune.methods.phases import Phase, plan, stage_of
from orbitune.methods.repeats import Repeats
from orbitune.methods.scales import footprints
from orbitune.methods.scan import Scan
from orbitune.model.schedule import Schedule, Stage
from orbitune.problem.problem import DesignProblem
from orbitune.studies.trade.axes import Axes
from orbitune.studies.trade.pareto import best_layers, non_dominated
from orbitune.studies.trade.proxies import WeightedSums
from orbitune.studies.trade.scores import Scorer, Scores
from orbitune.studies.trade.starts import Starts
from orbitune.studies.trade.symmetric import OnTheFront

log = logging.getLogger(__name__)

_POOL = 2  # times `trade.designs` are kept from round to round
# For each kind of the search's phases: designs for each of the search's and of `trade.designs`, and the
# share of its targets. A front has use for many good designs more than for one perfect one.
_WIDENING = {"start": (0.05, 1.0), "hop": (0.075, 1.0), "refine": (0.25, 0.5), "polish": (0.3, 0.25)}
_FEWEST_DESIGNS, _FEWEST_PATTERNS = 4, 8


class Rounds(Schedule):
    """The search's phases, each spread over the whole front.

    Its memory holds the symmetric patterns' front, a pool of designs on or near the front, and the present
    round's weights.
    """

    sets_learning_rate = True

    def __init__(self, problem: DesignProblem, axes: Axes, ends: Floats, baselines: list[Baseline]) -> None:
        """`ends` are designs that whole searches found, and `baselines` their best patterns."""
        self._ends, self._baselines = ends, baselines
        self.problem, self.scorer = problem, Scorer(problem, axes)
        self.wanted = problem.settings.trade.designs
        self.phases = [self._widened(phase) for phase in plan(problem)]
        self.steps = sum(phase.steps for phase in self.phases)
        self.width = max((phase.designs for phase in self.phases), default=1)
        if (validation := self.scorer.validation).limits:
            # The end that is nearest to a limit shows best where the gauges must bend.
            known = [(each, validation.excesses(each)) for each in (*ends, problem.initial)]
            self.scorer.anchor = min(known, key=lambda anchor: abs(max(anchor[1])))
        self.terms = WeightedSums(problem, axes, self)
        self.memory = {"patterns": [], "names": [], "pool": [], "weights": []}

    @property
    def weights(self) -> Floats:
        """The weights [designs, 2] of the two axes' proxies."""
        return np.array(self.memory["weights"])

    def stage_after(self, stage: Stage | None, designs: Floats) -> tuple[Stage, Floats]:
        number, seed = stage.number + 1 if stage else 0, self.problem.settings.seed
        phase = self.phases[min(number, len(self.phases) - 1)]
        draw = 2 + number + (len(self.phases) + 1) * seed
        pool = self._pooled(designs, draw)
        front = pool.designs[non_dominated(self.scorer.points(pool))]
        log.info("Round %d of %d begins with a front of %d.", number + 1, len(self.phases), len(front))
        source = Starts(self.scorer, pool, np.random.default_rng([seed, number, 1]), phase.is_tied)
        if phase.kind in ("start", "hop"):
            starts = source.exploring(phase.designs, 0.75 if phase.kind == "start" else phase.newcomers, draw)
        else:
            starts = source.refining(phase.designs)
        designs = np.array([start.design for start in starts])
        self.memory["weights"] = [start.weights.tolist() for start in starts]
        is_held = np.array([start.is_held for start in starts]) | (Repeats(self.problem).of(designs) > 0)
        gaps_min = self._gaps_min(front[len(front) // 2])
        stage = stage_of(
            self.problem, phase, footprints(self.problem, designs), gaps_min, max(gaps_min), stage
        )
        return stage.model_copy(update={"held_shapes": tuple(np.flatnonzero(is_held).tolist())}), designs

    def choose(self, designs: Floats) -> Floats:
        """Add the last round's designs to the pool, which is the outcome. One of them stands for it."""
        return self._pooled(designs, 1).designs[0]

    def metrics(self, design: Floats, step: int) -> dict[str, float]:
        return {}

    def _pooled(self, ended: Floats, draw: int) -> Scores:
        """The best of the pool and of these. All are scored anew, so none stays by the luck of a draw."""
        if not self.memory["pool"]:
            log.info("Searching symmetric patterns.")
            seeds = np.array([each.design for each in self._baselines])
            names, patterns = [each.name for each in self._baselines], list(seeds)
            others = patterns[-1] if patterns else self.problem.initial  # two penalties have no searched end
            for part in (each for each in self.problem.space.parts if each.space.size):
                scan = Scan(self.problem, Scope(part, others), OnTheFront(self.scorer))
                found = scan.leaders(max(self.wanted, _FEWEST_PATTERNS), seeds)
                names += [f"{part.name} as " * bool(part.name) + name for name in found.names]
                patterns += list(found.designs)
            self.memory["names"] = names
            self.memory["patterns"] = self.memory["pool"] = np.array(patterns).tolist()
            ended = np.array([self.problem.initial, *self._ends])
        designs = np.array([*self.memory["pool"], *ended])
        scores = self.scorer.ranked(designs, draw, designs)
        pool = scores.take(best_layers(self.scorer.points(scores), _POOL * self.wanted))
        self.memory["pool"] = pool.designs.tolist()
        return pool

    def _gaps_min(self, design: Floats) -> list[float]:
        """Each objective's mean longest gap, which sets how soft its maximum is."""
        found = self.scorer.validation.evaluate(design, 2)
        return found.capped_gaps_min(self.problem.training_min)

    def _widened(self, phase: Phase) -> Phase:
        designs, targets = _WIDENING[phase.kind]
        return replace(
            phase,
            designs=max(_FEWEST_DESIGNS, round(phase.designs * designs * self.wanted)),
            targets=max(16, round(phase.targets * targets)),
        )
