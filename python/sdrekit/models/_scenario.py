import dataclasses
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._plants.problem import Problem

Array: TypeAlias = NDArray[np.float64]


@dataclasses.dataclass(frozen=True)
class Scenario:
    """A problem with an experiment to run on it.

    Attributes:
        problem: The plant and its cost.
        x0: The initial state.
        t_final: The horizon.
        dt: The step.
        options: Other keywords of `simulate`, such as a trajectory.
    """

    problem: Problem
    x0: Array = dataclasses.field(repr=False)
    t_final: float
    dt: float
    options: dict[str, Any] = dataclasses.field(default_factory=dict, repr=False)
