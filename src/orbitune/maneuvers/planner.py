"""Finding a plan of burns: descents side by side, and the choice between their results and no maneuver."""

import math
from itertools import product

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.evaluation.comparison import CLEAR, is_better, paired_lead
from orbitune.evaluation.validation import TEST_DAYS, Validation
from orbitune.maneuvers.space import HEIGHTS_SWITCH, REVOLUTIONS_SWITCH, TRIM_SWITCH, ManeuverProblem
from orbitune.optimization import recipes
from orbitune.optimization.constraints import best_separated
from orbitune.optimization.recipes import POLISH, REFINE, START, varied
from orbitune.optimization.schedule import Schedule, Stage

_RECIPE = (
    varied(START, steps=150, designs=12, targets=64, samples_per_pass=2.0, learning_rate=(0.12, 0.02)),
    varied(REFINE, designs=4),
    varied(POLISH, steps=80, designs=3),
)
_MIN_NOISE = 0.02  # added to initial phases, since the gradient is zero at a symmetric constellation
_GAIN_KEPT = 0.95  # the share of the best plan's improvement that a cheaper plan must keep to replace it


class Planner(Schedule):
    """Multi-start gradient descent over plans of burns. Its starts differ in the switches that they set."""

    def __init__(self, problem: ManeuverProblem) -> None:
        self.problem = problem
        self.validation = Validation(problem)
        self.memory = {}
        settings, space = problem.settings, problem.space

        # The effort is shared evenly between the steps and the number of plans.
        scale = math.sqrt(settings.method.effort)
        self.steps = round(sum(stage.steps for stage in _RECIPE) * scale)
        if settings.steps is not None:
            self.steps = settings.steps
        if not problem.flying.budgets_m_s.any():
            self.steps = 0
        share = scale * min(1.0, 32 / space.satellites)  # a larger fleet has fewer plans side by side
        self._switches = list(product(*([0, 1] if is_useful else [0] for is_useful in space.useful_switches)))
        self.width = max(len(self._switches), round(_RECIPE[0].designs * share))
        self._recipe = [
            varied(stage, designs=min(self.width, max(2, round(stage.designs * share))))
            for stage in recipes.with_total_steps(_RECIPE, self.steps)
        ]

    def stage_after(self, stage: Stage | None, designs: Floats) -> tuple[Stage, Floats]:
        problem = self.problem
        if stage is None:
            recipe, plans, leader = self._recipe[0], self._starts(), problem.initial
        else:
            recipe = self._recipe[stage.number + 1]
            plans = self._survivors(designs, recipe.designs)
            leader = plans[0]
        gaps_min = self.validation.evaluate(leader).capped_gaps_min(problem.training_min)
        typical = recipes.footprints(problem, plans)
        following = recipes.make_stage(problem, recipe, typical, gaps_min, max(gaps_min), stage)
        # A change of altitude shifts the phases, so altitudes are free only in the first stage.
        held = tuple(range(len(plans))) if stage else ()
        return following.model_copy(update={"held_shapes": held, "hold_phase": True}), plans

    def choose(self, designs: Floats) -> Floats:
        """Return the best plan that is worth its delta-v, or no maneuver if none is significantly better."""
        no_maneuver = self.problem.initial
        if not self.steps:
            return no_maneuver
        plans = [*designs, *self._even_plans()]
        _, best = best_separated(self.validation, plans, len(plans))
        if not self._is_worthwhile(best):
            return no_maneuver
        plan = self._without_needless_moves(self._cheapest_like(best, plans))
        return plan if self._is_worthwhile(plan) else no_maneuver

    def _starts(self) -> Floats:
        """Return each setting of the switches from where the fleet is, and then from ever further away."""
        space, kinds = self.problem.space, len(self._switches)
        random = np.random.default_rng([self.problem.settings.seed, space.size])
        starts = np.zeros((self.width, space.size))
        for n, start in enumerate(starts):
            start[[HEIGHTS_SWITCH, REVOLUTIONS_SWITCH, TRIM_SWITCH]] = self._switches[n % kinds]
            start[space.phases] = random.normal(0, _MIN_NOISE + 0.5 * (n // kinds), space.satellites)
        # Satellites that were released together see the same targets, so a descent parts them only a little.
        even = self._even_plans()[: self.width - kinds]
        starts[len(starts) - len(even) :] = even
        return starts

    def _even_plans(self) -> Floats:
        space = self.problem.space
        trims = (True, False) if space.useful_switches[TRIM_SWITCH] else (False,)
        return np.array([space.evenly_spaced(is_trimmed) for is_trimmed in trims])

    def _survivors(self, plans: Floats, count: int) -> Floats:
        """Return the best few, among them the best of those with no change of altitude or revolutions."""
        validation = self.validation
        ranked = np.array(
            sorted(plans, key=lambda plan: (validation.shortfall(plan), validation.evaluate(plan).loss))
        )
        is_costly = (ranked[:, [HEIGHTS_SWITCH, REVOLUTIONS_SWITCH]] > 0.5).any(1)
        cheap = is_costly.argmin()
        if cheap >= count > 1:
            ranked[count - 1] = ranked[cheap]
        return ranked[:count]

    def _cheapest_like(self, best: Floats, others: list[Floats]) -> Floats:
        """Return the cheapest plan that has nearly all of the best one's gain."""
        # Most plans fail the first look, which is quick.
        looks = self.validation.first_look, len(self.validation.windows)
        for plan in sorted([*others, *self._reduced(best)], key=self._cost_m_s):
            if self._cost_m_s(plan) >= self._cost_m_s(best):
                break
            keeps_gain = all(self._keeps_gain(plan, best, windows) for windows in looks)
            if keeps_gain and self._is_as_safe(plan, best) and self._is_worthwhile(plan):
                return plan
        return best

    def _reduced(self, plan: Floats) -> list[Floats]:
        """Return the plan without its revolutions, and with more and more of its smallest moves left out."""
        space = self.problem.space
        smallest_first = np.abs(plan[space.phases]).argsort()
        plans = []
        for share in (0.0, 0.25, 0.5, 0.75):
            reduced = plan.copy()
            reduced[space.revolutions] = 0.0
            reduced[smallest_first[: round(share * space.satellites)]] = 0.0
            plans.append(reduced)
        return plans

    def _keeps_gain(self, plan: Floats, best: Floats, windows: int) -> bool:
        """Return whether a plan is nearly as good as the best, and no worse than even spacing."""

        def loss(design: Floats) -> float:
            return self.validation.evaluate(design, windows).loss

        gain = abs(
            loss(self.problem.initial) - loss(best)
        )  # a requirement may make the best plan's loss higher
        even = min(map(loss, self._even_plans()))
        return loss(plan) <= min(loss(best) + (1 - _GAIN_KEPT) * gain, max(even, loss(best)))

    def _without_needless_moves(self, plan: Floats) -> Floats:
        """Return the plan without the moves that bring no significant gain and that no requirement needs."""
        for coordinates in self._moves(plan):
            without = plan.copy()
            without[coordinates] = 0.0
            is_cheaper = self._cost_m_s(without) < self._cost_m_s(plan)
            if is_cheaper and not self._gains_clearly(plan, without) and self._is_as_safe(without, plan):
                plan = without
        return plan

    def _moves(self, plan: Floats) -> list[Ints]:
        """Return the coordinates of the trim, each shell's altitude, and each move from the smallest."""
        space = self.problem.space
        index = np.arange(space.size)
        smallest_first = np.abs(space.transfers(np, plan).phase_rad).argsort()
        by_satellite = np.column_stack([index[space.phases], index[space.revolutions]])[smallest_first]
        batches = np.array_split(by_satellite, min(space.satellites, 32))  # a large fleet's go in groups
        return [index[[TRIM_SWITCH]], *index[space.heights, None], *batches]

    def _gains_clearly(self, plan: Floats, other: Floats) -> bool:
        """Return whether the plan's loss is significantly lower. The windows double while in doubt.

        `is_better` also asks for a share of the whole loss, which one satellite's move would seldom gain.
        """
        validation = self.validation
        count, most = validation.first_look, min(len(validation.windows), TEST_DAYS)
        while True:
            gain, error = paired_lead(validation.evaluate(plan, count), validation.evaluate(other, count))
            noise = CLEAR * error if self.problem.lifetime_min else 0.0  # configured windows are no sample
            if count >= most or not 0 < gain < 2 * noise:
                return gain > noise
            count *= 2

    def _is_worthwhile(self, plan: Floats) -> bool:
        return is_better(self.validation, plan, self.problem.initial)

    def _is_as_safe(self, plan: Floats, other: Floats) -> bool:
        """Return whether the plan meets the minimum separation and the requirements as well as the other."""
        validation = self.validation
        is_as_far_apart = validation.is_separated(plan) >= validation.is_separated(other)
        return is_as_far_apart and validation.shortfall(plan) <= validation.shortfall(other)

    def _cost_m_s(self, plan: Floats) -> float:
        """Return the delta-v of all satellites together."""
        space = self.problem.space
        transfers = space.transfers(np, plan)
        drift, final = space.rise_m_s(transfers.drift_km), space.rise_m_s(transfers.final_km)
        return float((np.abs(drift) + np.abs(drift - final)).sum())
