"""Records a user's function, in the cheapest way that can follow it."""

from collections.abc import Callable
from typing import Any

from ..._support import _core
from ..._support.arrays import Array
from .branches import JoinPlan
from .record import record
from .stand_ins import StandIns
from .trace import Refusal, Trace
from .watch import Watch

_MAX_PLANS = 6


def record_function(
    call: Callable[[StandIns], Any], fit: Callable[[Array], Array], *, is_strict: bool
) -> tuple[_core.Expression, Watch]:
    """The expression for what `call` gives with stand-ins, and the variables that it has read.

    Raises:
        Refusal: For any failure, with its place and reason.
    """

    def attempt(plan: JoinPlan | None) -> tuple[_core.Expression, Watch]:
        watch = Watch()

        def run(trace: Trace) -> Any:
            return call(StandIns(trace, watch, plan, is_strict=is_strict))

        return record(run, fit), watch

    # Most functions have one path, and need none of the work that branches take.
    try:
        return attempt(None)
    except Refusal as refusal:
        if refusal.is_of_size:
            raise
    plan, refusals = JoinPlan(), list[Refusal]()
    for plans_left in reversed(range(_MAX_PLANS)):
        avoided = len(plan.avoided)
        try:
            return attempt(plan)
        except Refusal as refusal:
            if len(plan.avoided) > avoided and plans_left:  # it has named the joins at fault
                continue
            refusals.append(refusal)
            if refusal.is_of_size or not plan.joins_early or not plan.has_joined:
                break
            # A join makes one traced number of two constants, where the code may need a plain one.
            plan.joins_early = False
    raise refusals[0]
