"""The validation days, on which designs are compared and chosen."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from orbitune.arrays import Floats
from orbitune.evaluation.budget import affordable, window_cost_s
from orbitune.evaluation.evaluation import Evaluation, Measurement
from orbitune.problem import days
from orbitune.problem.problem import DesignProblem
from orbitune.terms.loss import Loss

_VALIDATION_TARGETS = 256  # of each objective, drawn anew for each day
_STANDARD_ERRORS = 3.0  # by which a challenger must lead
_LEAST_LEAD = 1e-3  # of the loss, below which a pattern's regularity is worth more
_TIE = 3e-3  # of the loss: no more days are spent on a rival that could lead by less
_NOISE_DAYS = 32  # a lead must show in this many, as the test days may be no more
_GOLDEN = (math.sqrt(5) - 1) / 2


class Validation:
    """The windows on which designs are compared. Without a lifetime they are the configured ones."""

    def __init__(self, problem: DesignProblem, extra_metrics: bool = False) -> None:
        """The settings' `extra_metrics` have no say in a choice, so they are measured only on request."""
        self.problem = problem
        if not extra_metrics:
            problem = replace(problem, settings=problem.settings.model_copy(update={"extra_metrics": ()}))
        self._known: dict[bytes, Evaluation] = {}
        if not problem.lifetime_min:
            self.windows = problem.windows()
            self.first_look = len(self.windows)
            return
        # A draw of targets would miss the worst one.
        is_worst_case = any(each.weights.over_targets == "max" for each in problem.objectives)
        targets = max(map(len, problem.objectives)) if is_worst_case else _VALIDATION_TARGETS
        cost_s = window_cost_s(problem, targets)
        self.first_look = affordable(problem, 0.25 / cost_s, 2, 8)
        count = affordable(problem, 1.5 / cost_s, 4, 64)
        windows = problem.in_life(days.fractions(days.VALIDATION, count)).windows()
        self.windows = [each.thinned(targets, n * _GOLDEN % 1) for n, each in enumerate(windows, 1)]

    def evaluate(self, design: Floats, count: int | None = None) -> Evaluation:
        """A design on the first `count` windows, or on those of the first look."""
        count, key = count or self.first_look, design.tobytes()
        known = self._known.get(key)
        if missing := self.windows[len(known) if known else 0 : count]:
            more = Evaluation.of(missing, self.problem.satellites(design))
            known = self._known[key] = known + more if known else more
        assert known
        return known[:count]

    def measurements(self) -> dict[bytes, tuple[Measurement, ...]]:
        """All that has been measured so far, in a form that another process can `remember`."""
        return {key: known.measurements for key, known in self._known.items()}

    def remember(self, measurements: Mapping[bytes, tuple[Measurement, ...]]) -> None:
        terms = Loss(self.windows[0])
        self._known |= {key: Evaluation(terms, each) for key, each in measurements.items()}

    def best(self, designs: Sequence[Floats]) -> int:
        """The index of the design with the least loss, or of the first in a tie.

        The days are doubled for as long as there are others that may yet be worth choosing.
        """
        rivals, count = list(range(len(designs))), self.first_look
        while True:
            found = {n: self.evaluate(designs[n], count) for n in rivals}
            leader = min(rivals, key=lambda n: found[n].loss)
            tie = _TIE * abs(found[leader].loss)
            rivals = [n for n in rivals if n == leader or not _is_clear(found[leader], found[n], 2.0, -tie)]
            if len(rivals) == 1 or count >= len(self.windows):
                return leader
            count *= 2

    def beats(self, challenger: Floats, holder: Floats) -> bool:
        """Whether the challenger's lead is beyond the noise from day to day."""
        count = self.first_look
        if not self.problem.lifetime_min:
            return self.evaluate(challenger).loss < self.evaluate(holder).loss
        while True:
            new, old = self.evaluate(challenger, count), self.evaluate(holder, count)
            is_last = count >= len(self.windows)
            least = _LEAST_LEAD * abs(old.loss) + 1e-12
            # Few days tell the noise poorly, so it takes a wider lead to stop early.
            if _is_clear(new, old, _STANDARD_ERRORS * (1 if is_last else 2), least):
                return True
            if is_last or _is_clear(old, new, 1.0, -least):
                return False
            count *= 2


def _is_clear(ahead: Evaluation, behind: Evaluation, standard_errors: float, least: float = 0.0) -> bool:
    differences = behind.losses - ahead.losses
    error = differences.std(ddof=1) / math.sqrt(min(len(ahead), _NOISE_DAYS)) if len(ahead) > 1 else 0.0
    return bool(behind.loss - ahead.loss >= standard_errors * error + least)
