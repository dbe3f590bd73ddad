import dataclasses

import numpy as np
from numpy.typing import NDArray

from sdrekit import Problem


@dataclasses.dataclass(frozen=True)
class Scenario:
    """A problem with an experiment to run on it.

    Attributes:
        problem: The plant and its cost.
        x0: The initial state.
        t_final: The horizon.
        dt: The step.
    """

    problem: Problem
    x0: NDArray[np.float64] = dataclasses.field(repr=False)
    t_final: float
    dt: float
