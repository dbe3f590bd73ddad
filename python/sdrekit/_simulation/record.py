"""The data of a run, which files and plots are made from."""

import dataclasses

from .._control.stats import Stats
from .._support.arrays import Array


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


def is_on_grid(run: Record) -> bool:
    return run._is_on_grid  # noqa: SLF001  (this module's; `Run` is public)
