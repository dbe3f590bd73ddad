"""The options of a controller that looks ahead."""

import dataclasses
import math
from typing import Any, Self

import numpy as np

from .._plants.constraints import Constraints
from .._plants.forms import compiled_pointer, uses_time
from .._plants.model import Model
from .._plants.staged import Staged
from .._support import _core
from .._support.arrays import Array, as_count, as_positive
from .._support.memory import require_memory

# The SDRE only starts and closes a plan, so a few digits of P will do. With a budget, its cascade
# takes no cold solve but the first.
_GUIDE = {"tolerance": 1e-4, "max_iterations": 30, "cold_start": None}


def _as_step(name: str, step: object, model: Model) -> float:
    if step is None and model.sample_time is None:
        raise TypeError(
            f"{name} is needed, since problem has no sample time: give the length of a stage"
        )
    length = as_positive(name, model.sample_time if step is None else step)
    if model.is_map and not math.isclose(length, model.sample_time or 0.0, rel_tol=2e-7):
        raise ValueError(
            f"{name} must be the map's sample_time, {model.sample_time:g}, got {length:g}"
        )
    return (model.sample_time or length) if model.is_map else length


@dataclasses.dataclass(frozen=True)
class Horizon:
    """`PredictiveController` and `optimal_control` describe the options."""

    stages: int
    step: float
    tol: float
    max_iterations: int | None
    functions: Staged
    given_constraints: Any
    constraints: Constraints | None = None
    """They are bound once the sizes are known."""
    last_step: float = 0.0
    terminal: Array | None = None
    is_whole_run: bool = False

    @classmethod
    def checked(
        cls,
        model: Model,
        stages: object,
        step: object,
        constraints: object,
        tol: float,
        max_iterations: object,
        step_name: str = "step",
    ) -> Self:
        if isinstance(stages, float) and not stages.is_integer():
            raise ValueError(
                f"horizon must be a whole number of stages, got {stages:g}. For a time, divide it "
                "by step"
            )
        if constraints is not None and (
            not callable(constraints) or compiled_pointer(constraints) is not None
        ):
            raise TypeError(
                "constraints must be a Python function of x, or of x and u, whose entries stay at "
                f"or above 0, got {type(constraints).__name__}"
            )
        budget = None if max_iterations is None else as_count("max_iterations", max_iterations)
        return cls(
            as_count("horizon", stages),
            _as_step(step_name, step, model),
            tol,
            budget and min(budget, 10**6),
            Staged.of(model),
            constraints,
        )

    def sized(self, model: Model, near: Array, m: int) -> Self:
        if self.given_constraints is None:
            return self
        bound = Constraints(self.given_constraints, model.context, near, m)
        return dataclasses.replace(
            self, given_constraints=None, constraints=bound if bound.count else None
        )

    @property
    def constraint_count(self) -> int:
        return self.constraints.count if self.constraints else 0

    @property
    def uses_time(self) -> bool:
        return self.constraints is not None and uses_time(self.constraints.form)

    @property
    def paths(self) -> dict[str, str]:
        return self.functions.paths | (self.constraints.paths if self.constraints else {})

    def is_native(self) -> bool:
        return self.constraints is None or self.constraints.is_native()

    def build(
        self, model: Model, plant: _core.Plant, n: int, m: int, *, is_watched: bool
    ) -> dict[str, object]:
        """The options of the core's controller."""
        width = n + m + 4
        per_stage = width * (2 * width + 4 * m + self.constraint_count) + 30 * self.constraint_count
        require_memory(float(self.stages) * per_stage, f"a plan of {self.stages:,} stages")
        functions = [
            self.functions.build_rate(model, plant, n, m),
            self.constraints.build(is_watched=is_watched) if self.constraints else None,
            self.functions.build_weight("Q", n, n),
            self.functions.build_weight("R", n, m),
        ]
        horizon = _core.horizon(
            self.stages,
            self.step,
            self.last_step,
            functions,
            np.empty((0, 0)) if self.terminal is None else self.terminal,
            self.tol,
            self.max_iterations or 0,
            self.is_whole_run,
        )
        return {**_GUIDE, "horizon": horizon}
