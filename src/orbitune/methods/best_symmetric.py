"""The best regular pattern that may use all of the bounds: the fair baseline for any design.

All its satellites share one size, eccentricity and inclination. The patterns are:

- Walker's, with any eccentricity (lattice Flower constellations), and also in fewer, fuller planes;
- those whose perigees turn from plane to plane, Draim's among them;
- streets of coverage, if the aim is continuous coverage.

Each is also tried on repeating tracks, where the right phasing gives a common ground track.
"""

from typing import NamedTuple

import numpy as np

from orbitune import progress
from orbitune.arrays import Floats, Ints
from orbitune.evaluation.validation import Validation
from orbitune.methods.best_walker import Baseline
from orbitune.methods.patterns import Patterns
from orbitune.methods.repeats import Repeats
from orbitune.methods.surrogate import Surrogate
from orbitune.orbits.constants import CRITICAL_INCLINATIONS_DEG
from orbitune.orbits.walker import all_patterns, flower_patterns, streets_of_coverage
from orbitune.problem.problem import DesignProblem

_SCAN_S, _REFINING_S = 1.0, 1.2  # of `Surrogate.cost_s`
_MOST_SCANNED, _SIFTED, _LEADERS, _VERIFIED = 4000, 96, 6, 3
_STEPS = (0.15, 0.1, 0.06, 0.04, 0.02, 0.01)  # of each element's range, in the rounds of refining


class _Candidates(NamedTuple):
    pattern: Ints  # an index into `Patterns.walkers`
    shape: Floats  # [candidates, free elements]
    ratio: Floats  # as `Repeats` has them

    def take(self, index: Ints) -> "_Candidates":
        return _Candidates(self.pattern[index], self.shape[index], self.ratio[index])


def best_symmetric(problem: DesignProblem, walker: Baseline, validation: Validation) -> Baseline:
    """The best such pattern that is found. It is `walker`, unless another clearly beats that."""
    settings = problem.space.settings
    fewer = [planes for planes in range(1, settings.planes) if settings.planes % planes == 0]
    every = [each for planes in fewer for each in all_patterns(planes, settings.satellites // planes)]
    if Patterns.can_be_eccentric(problem.space) or len(Repeats(problem).ratios):
        every += all_patterns(settings.planes, settings.per_plane)
    if Patterns.can_turn_perigees(problem.space):
        every += flower_patterns(settings.planes, settings.per_plane)
    if problem.settings.objective.elevation_weight:
        for planes in (*fewer, settings.planes):
            every += streets_of_coverage(planes, settings.satellites // planes)
    if not every:
        return walker
    scan = _Scan(problem, Patterns(problem, circular=False, every=every))
    leaders = scan.leaders()
    designs = scan.designs(leaders)
    n = validation.best(list(designs[:_VERIFIED]))
    if not validation.beats(designs[n], walker.design):
        return walker._replace(runners_up=designs)
    pattern, ratio = scan.patterns.walkers[leaders.pattern[n]], float(scan.repeats.of(designs[n : n + 1])[0])
    name = pattern.described(float(problem.space.elements(np, designs[n]).eccentricity.max()), ratio)
    others = np.delete(designs, n, axis=0)
    return Baseline(name, designs[n], scan.patterns.elements(designs[n]), scan.patterns.squeezed, others)


class _Scan:
    """Random candidates are sifted on a few days, and the best are refined on more."""

    def __init__(self, problem: DesignProblem, patterns: Patterns) -> None:
        self.problem, self.patterns, self.repeats = problem, patterns, Repeats(problem)
        self.random = np.random.default_rng(0)  # the baseline is the same whatever the run's seed is

    def leaders(self) -> _Candidates:
        """The best of each of a few kinds, best first."""
        free, kinds = len(self.patterns.free), len(self.patterns.walkers) * (1 + len(self.repeats.ratios))
        middle = self.patterns.design(self.patterns.walkers[0], np.full(free, 0.5))[None]
        coarse, fine = Surrogate(self.problem, middle, coarse=True), Surrogate(self.problem, middle, draw=1)
        with progress.bar("Searching symmetric patterns", 1 + len(_STEPS)) as show:
            found = self._drawn(int(min(max(_SCAN_S / coarse.cost_s, 12), _MOST_SCANNED, kinds * 24**free)))
            affordable = _REFINING_S / fine.cost_s
            sifted = int(np.clip(min(affordable / 4, len(found.ratio) / 4), 2, _SIFTED))
            found = found.take(np.argsort(coarse.losses(self.designs(found)), kind="stable")[:sifted])
            found, losses = _best_of_each_kind(found, fine.losses(self.designs(found)))
            children = int(min(affordable / (len(losses) * len(_STEPS)), 4 * free))
            for done, step in enumerate(_STEPS if children else (), 1):
                show(done)
                brood = self._mutated(found.take(np.repeat(np.arange(len(losses)), children)), step)
                both = _Candidates._make(map(np.concatenate, zip(found, brood, strict=True)))
                found, losses = _best_of_each_kind(both, np.append(losses, fine.losses(self.designs(brood))))
        return found.take(np.argsort(losses + fine.separation_losses(self.designs(found)), kind="stable"))

    def designs(self, some: _Candidates) -> Floats:
        walkers = self.patterns.walkers
        designs = [self.patterns.design(walkers[n], shape) for n, shape in zip(*some[:2], strict=True)]
        return self.repeats.pinned(np.array(designs), some.ratio)

    def _drawn(self, count: int) -> _Candidates:
        """Often on a bound, on a repeating track, or with a perigee that stands still over a hemisphere."""
        random, shape = self.random, self.random.random((count, len(self.patterns.free)))
        is_frozen = (random.random(count) < 0.5) & self.patterns.is_eccentric
        for column, variable in zip(shape.T, self.patterns.free, strict=True):
            if variable.kind == "bounded":
                column[:] = np.clip(1.4 * column - 0.1, 0, 1)
            special = {"inclination_deg": CRITICAL_INCLINATIONS_DEG, "arg_perigee_deg": (90.0, 270.0)}
            values = variable.unwrapped(np.array(special.get(variable.name, ())))
            fractions = (values - variable.low * (variable.kind == "bounded")) / (
                variable.high - variable.low
            )
            fractions = fractions % 1 if variable.kind == "periodic" else fractions
            if len(fractions := fractions[(fractions >= 0) & (fractions <= 1)]):
                column[is_frozen] = random.choice(fractions, count)[is_frozen]
        found = _Candidates(np.arange(count) % len(self.patterns.walkers), shape, np.zeros(count))
        if not len(self.repeats.ratios):
            return found
        return found._replace(ratio=self.repeats.nearest(self.designs(found)) * (random.random(count) < 0.6))

    def _mutated(self, parents: _Candidates, step: float) -> _Candidates:
        """One element moves, and each other seldom does, so that a special value is mostly kept."""
        count, free = parents.shape.shape
        moves = (self.random.random((count, free)) < 0.2) | (
            np.arange(count)[:, None] % free == np.arange(free)
        )
        shape = parents.shape + moves * self.random.normal(0, step, (count, free))
        is_periodic = [variable.kind == "periodic" for variable in self.patterns.free]
        return parents._replace(shape=np.where(is_periodic, shape % 1, shape.clip(0, 1)))


def _best_of_each_kind(found: _Candidates, losses: Floats) -> tuple[_Candidates, Floats]:
    """A kind is a pattern on one ratio."""
    best: dict[tuple[int, float], int] = {}
    for n in np.argsort(losses, kind="stable"):
        best.setdefault((found.pattern[n], found.ratio[n]), n)
    kept = np.array(list(best.values())[:_LEADERS])
    return found.take(kept), losses[kept]
