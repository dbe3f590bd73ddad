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
