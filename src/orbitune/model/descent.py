"""`method=gradient`: one descent from the configured start, with every rate and temperature held."""

from functools import cached_property

from orbitune.arrays import Floats
from orbitune.metrics.sampled import sample
from orbitune.model.schedule import Schedule, Stage
from orbitune.problem.grid import Grid
from orbitune.problem.problem import DesignProblem
from orbitune.problem.temperatures import Temperatures

_PAPER_STEPS = 1000
_EARLY_STEPS = 100
_ROWS_A_SAMPLE = 5  # after the early steps, as the sampled metrics cost as much as a step


class Descent(Schedule):
    """The paper's recipe, as a schedule of one stage."""

    def __init__(self, problem: DesignProblem) -> None:
        self.problem = problem
        self.steps = _PAPER_STEPS if problem.settings.steps is None else problem.settings.steps
        self.width = 1
        self.memory = {}

    @property
    def stage(self) -> Stage:
        settings = self.problem.settings
        temperatures = Temperatures().unless_set(settings.objective)
        return Stage(
            samples=self.problem.samples,
            temperatures=((temperatures, temperatures),) * len(self.problem.objectives),
            learning_rate=(settings.descent.learning_rate,) * 2,
            hold_phase=True,  # months on, that gradient is thousands of times the others, and of random sign
            **settings.descent.model_dump(include={"jitter", "random_rotation"}),
        )

    def stage_after(self, stage: Stage | None, designs: Floats) -> tuple[Stage, Floats]:
        return self.stage, designs

    def choose(self, designs: Floats) -> Floats:
        return designs[0]

    def metrics(self, design: Floats, step: int) -> dict[str, float]:
        if step > _EARLY_STEPS and step % (_ROWS_A_SAMPLE * self.problem.settings.logger.every_steps):
            return {}
        sampled = sample(self.problem, self.problem.satellites(design), self._grid)[0]
        return {f"sampled_{name}": value for name, value in sampled}

    @cached_property
    def _grid(self) -> Grid:
        return Grid.of(self.problem, self.problem.samples)
