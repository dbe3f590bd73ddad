"""The data of a run, which files and plots are made from."""

import dataclasses

import numpy as np

from .._control.stats import Stats
from .._support.arrays import Array
from .settling import Yardstick, has_settled, measure_error


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class Record:
    """`Run` describes the fields."""

    t: Array
    x: Array
    u: Array
    running_cost: Array
    cost: float
    status: str
    stats: Stats
    method: str
    message: str = ""
    P: Array | None = None
    integral: Array | None = None
    error: Exception | None = None
    target: Array | None = None
    feedforward: Array | None = None
    state_names: tuple[str, ...] | None = None
    input_names: tuple[str, ...] | None = None
    limits: Array | None = None
    angles: tuple[int, ...] = ()
    grid: tuple[int, int] | None = None
    estimate: Array | None = None
    sample_time: float | None = None
    _is_on_grid: bool = False
    """Whether the plant has a stiff part, as a field does."""
    quaternions: tuple[int, ...] = ()
    constraints: Array | None = None
    plans: Array | None = None
    plan_times: Array | None = None
    K: Array | None = None
    terminal_cost: float | None = None
    first_order_error: float | None = None
    _yardstick: Yardstick = dataclasses.field(default_factory=Yardstick)
    _saved_as_settled: bool | None = None
    """The verdict in the file that it was loaded from, which has no yardstick."""

    @property
    def settled(self) -> bool:
        """Whether the run ended at its target, as far as any noise allows."""
        if self._saved_as_settled is not None:
            return self._saved_as_settled
        if self.status != "ok" or not len(self.t):
            return False
        target = np.zeros_like(self.x) if self.target is None else self.target
        with np.errstate(all="ignore"):
            error = seen = measure_error(self.x, target, self.angles, self.quaternions)
            if self.estimate is not None:
                seen = measure_error(self.estimate, target, self.angles, self.quaternions)
            return has_settled(error, seen, target, self._yardstick)


def is_on_grid(run: Record) -> bool:
    return run._is_on_grid  # noqa: SLF001  (this module's; `Run` is public)
