"""Finding a plan: descents side by side, and the choice between their ends and doing nothing."""

import math
from dataclasses import replace
from itertools import product

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.evaluation.validation import Validation
from orbitune.maneuvers.space import ManeuverProblem
from orbitune.optimization.moves import best_separated
from orbitune.optimization.scales import footprints
from orbitune.optimization.schedule import Schedule, Stage
from orbitune.optimization.search import POLISH, REFINE, START, Phase, stage_of

_PHASES = (
    replace(START, steps=150, designs=12, targets=64, samples_a_pass=2.0, learning_rate=(0.12, 0.02)),
    replace(REFINE, designs=4),
    replace(POLISH, steps=80, designs=3),
)
_FULL_WIDTH_SATELLITES = 32  # a larger fleet has fewer plans side by side
_NUDGE = 0.02  # a symmetric fleet stands where the gradient is zero
_GAIN_KEPT = 0.95  # of the best plan's, by a cheaper one that takes its place
_RESTING_SHARES = (0.25, 0.5, 0.75)
_STANDARD_ERRORS = 3.0  # by which a move's gain must exceed the noise from day to day
_NOISE_DAYS = 32  # the most validation days on which one move is weighed
_MOST_BATCHES = 32  # a larger fleet's moves are weighed several at a time


class Planner(Schedule):
    """Multi-start gradient descent over the burns. Its starts differ in the kinds of move that they allow."""

    sets_learning_rate = True

    def __init__(self, problem: ManeuverProblem) -> None:
        self.problem, self.validation, self.memory = problem, Validation(problem), {}
        settings, planned = problem.settings, sum(phase.steps for phase in _PHASES)
        effort = math.sqrt(settings.method.effort)
        self.steps = round(planned * effort) if settings.steps is None else settings.steps
        if not problem.flying.budgets_m_s.any():
            self.steps = 0
        ends = np.round(np.cumsum([0, *(phase.steps for phase in _PHASES)]) * self.steps / planned)
        share = effort * min(1.0, _FULL_WIDTH_SATELLITES / problem.space.satellites)
        self._switches = list(product(*([0, 1] if each else [0] for each in problem.space.useful_switches)))
        self.width = max(len(self._switches), round(_PHASES[0].designs * share))
        self._phases: list[Phase] = [
            replace(phase, steps=int(steps), designs=min(self.width, max(2, round(phase.designs * share))))
            for phase, steps in zip(_PHASES, np.diff(ends), strict=True)
            if steps
        ]

    def stage_after(self, stage: Stage | None, designs: Floats) -> tuple[Stage, Floats]:
        problem, phase = self.problem, self._phases[stage.number + 1 if stage else 0]
        designs = self._survivors(designs, phase.designs) if stage else self._starts()
        found = self.validation.evaluate(designs[0] if stage else problem.initial)
        gaps_min = found.capped_gaps_min(problem.training_min)
        following = stage_of(problem, phase, footprints(problem, designs), gaps_min, max(gaps_min), stage)
        # A change of height shifts the phases, so heights settle first.
        held = tuple(range(len(designs))) if stage else ()
        return following.model_copy(update={"held_shapes": held, "hold_phase": True}), designs

    def choose(self, designs: Floats) -> Floats:
        """The best plan that is worth its fuel, or doing nothing if none clearly beats that."""
        validation, idle = self.validation, self.problem.initial
        if not self.steps:
            return idle
        designs = np.array([*designs, *self._even_plans()])
        _, best = best_separated(validation, list(designs), len(designs))
        if not validation.beats(best, idle):
            return idle
        plan = self._without_needless_moves(self._cheapest_like(best, designs))
        return plan if validation.beats(plan, idle) else idle

    def _cheapest_like(self, best: Floats, others: Floats) -> Floats:
        """The cheapest plan that has nearly all of the best one's gain."""
        validation = self.validation
        cheaper = [plan for plan in (*others, *self._thriftier(best)) if self._cost(plan) < self._cost(best)]
        for plan in sorted(cheaper, key=self._cost):
            looks = validation.first_look, len(validation.windows)  # most fail the first, which is quick
            keeps_gain = all(self._keeps_gain(plan, best, count) for count in looks)
            if keeps_gain and self._is_as_safe(plan, best) and validation.beats(plan, self.problem.initial):
                return plan
        return best

    def _without_needless_moves(self, plan: Floats) -> Floats:
        """The plan less each move that gains no more than the noise, and that no limit needs."""
        for coordinates in self._moves(plan):
            rested = plan.copy()
            rested[coordinates] = 0.0
            is_cheaper = self._cost(rested) < self._cost(plan)
            if is_cheaper and not self._gains_clearly(plan, rested) and self._is_as_safe(rested, plan):
                plan = rested
        return plan

    def _moves(self, plan: Floats) -> list[Ints]:
        """The coordinates of the trim, each shell's height and each satellite, the least moved first."""
        space = self.problem.space
        index = np.arange(space.size)
        leads = np.abs(space.transfers(np, plan).lead_rad)
        by_satellite = np.column_stack([index[space.phases], index[space.laps]])[leads.argsort()]
        batches = np.array_split(by_satellite, min(space.satellites, _MOST_BATCHES))
        return [index[-1:], *index[space.heights, None], *batches]

    def _gains_clearly(self, plan: Floats, other: Floats) -> bool:
        """Whether the plan's loss is lower by more than the noise. The days are doubled while in doubt."""
        validation = self.validation
        count, most = validation.first_look, min(len(validation.windows), _NOISE_DAYS)
        while True:
            own, rival = validation.evaluate(plan, count), validation.evaluate(other, count)
            gain, daily_gains = rival.loss - own.loss, rival.losses - own.losses
            if not self.problem.lifetime_min or len(daily_gains) < 2:  # these are no sample
                return gain > 0
            noise = _STANDARD_ERRORS * float(daily_gains.std(ddof=1)) / math.sqrt(len(daily_gains))
            if count >= most or not 0 < gain < 2 * noise:
                return gain > noise
            count *= 2

    def _is_as_safe(self, plan: Floats, other: Floats) -> bool:
        """Whether the plan keeps the least distance and the limits as well as the other does."""
        validation = self.validation
        is_as_far_apart = validation.is_apart(plan) >= validation.is_apart(other)
        return is_as_far_apart and validation.shortfall(plan) <= validation.shortfall(other)

    def _starts(self) -> Floats:
        """Each setting of the switches from where the fleet is, and then from ever further away."""
        space, kinds = self.problem.space, len(self._switches)
        random = np.random.default_rng([self.problem.settings.seed, space.size])
        starts = np.zeros((self.width, space.size))
        for n, start in enumerate(starts):
            start[-3:] = self._switches[n % kinds]
            start[space.phases] = random.normal(0, _NUDGE + 0.5 * (n // kinds), space.satellites)
        # Satellites that were released together shadow each other, so a descent parts them only a little.
        even = self._even_plans()[: self.width - kinds]
        starts[len(starts) - len(even) :] = even
        return starts

    def _even_plans(self) -> Floats:
        space = self.problem.space
        return np.array([space.evenly_spaced(each) for each in (True, False)[not space.useful_switches[2] :]])

    def _survivors(self, designs: Floats, count: int) -> Floats:
        """The best few, and among them the best that keeps its heights and flies no laps, as it is cheap."""
        ranked = sorted(
            designs, key=lambda d: (self.validation.shortfall(d), self.validation.evaluate(d).loss)
        )
        plain = next((n for n, design in enumerate(ranked) if not (design[-3:-1] > 0.5).any()), 0)
        kept = ranked[:count] if plain < count or count == 1 else [*ranked[: count - 1], ranked[plain]]
        return np.array(kept)

    def _thriftier(self, plan: Floats) -> list[Floats]:
        """The plan without its laps, and then also with its smallest changes of phase left out."""
        space, direct = self.problem.space, plan.copy()
        direct[space.laps] = 0.0
        found, order = [direct], np.abs(plan[space.phases]).argsort()
        for share in _RESTING_SHARES:
            found.append(direct.copy())
            found[-1][order[: round(share * len(order))]] = 0.0
        return found

    def _keeps_gain(self, plan: Floats, best: Floats, windows: int) -> bool:
        idle, own, least = (
            self.validation.evaluate(each, windows).loss for each in (self.problem.initial, plan, best)
        )
        even = min(self.validation.evaluate(each, windows).loss for each in self._even_plans())
        lost = (1 - _GAIN_KEPT) * abs(idle - least)  # a limit may have made the gain a loss
        return own <= min(least + lost, max(even, least))

    def _cost(self, plan: Floats) -> float:
        space = self.problem.space
        drift, final = map(space.level_m_s, space.transfers(np, plan)[:2])
        return float((np.abs(drift) + np.abs(drift - final)).sum())
