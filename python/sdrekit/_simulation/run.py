"""The result of a simulation."""

import dataclasses
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._control.plan import Plan
from .record import Record
from .run_plot import plot_run
from .writing import save_run


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class Run(Record):
    """A closed-loop trajectory. Every array has one row per time.

    Attributes:
        t: The times.
        x: The states.
        u: The inputs, after any limits.
        running_cost: xᵀQx + uᵀRu, with x and u measured from the target where there is one.
        cost: Its integral: by the trapezoid rule, or by the ODE solver for `"adaptive"`. For a map,
            its sum over all samples but the last. Infinite unless the status is `"ok"`.
        status: `"ok"` if it reached `t_final`, which is no claim of stability; `"diverged"`; or
            `"failed"`, in `simulate_many` and `SolverError.run`. `optimal_control` may give
            `"infeasible"`, with a finite cost.
        stats: Counts of the Riccati solver's work.
        method: The Riccati method used, `"predictive"` or `"optimal"`.
        message: Why the run ended early, or that its step is too coarse; else empty.
        P: The Riccati solutions, if `store_P` was set.
        integral: The integrators' states, with integral action.
        error: The exception of a failed member of `simulate_many`.
        target: The state to reach, with a set-point, a reference or a trajectory.
        feedforward: The input along the trajectory, with one.
        state_names: The problem's, if it has any; so are `input_names`.
        limits: The lower and the upper limit of each input, as two rows, if there were any.
        angles: The indices of the states whose error was wrapped.
        grid: The problem's, if it has one; so are `sample_time` and `quaternions`.
        estimate: The observer's estimate of x, if there was one. The costs are of the true x.
        constraints: The values of g, if there were constraints. They are of the true x.
        plans: The states of each time's plan, at its `plan_times`, if `store_plans` was set.
        K: Of `optimal_control`: near the path, the best input is about `u[k] - K[k] @ (x - x[k])`.
        terminal_cost: Of `optimal_control`: the part of `cost` that is the last state's.
        first_order_error: Of `optimal_control`: the length of a further Newton step, beside that
            of the path, both measured by the cost. Its square is the share of the cost to gain.
        settled: Whether it ended at its target: each state's error has all but vanished, or is
            within 2 % of its peak and falling, or is what the noise explains.
    """

    def __repr__(self) -> str:
        parts = [f"status={self.status!r}", f"method={self.method!r}", f"cost={self.cost:.6g}"]
        parts.append(f"settled={self.settled}")
        if len(self.t):
            parts.append(f"{len(self.t)} times to t={self.t[-1]:.6g}")
            parts.append(f"n={self.x.shape[1]}, m={self.u.shape[1]}")
            parts.append(f"final |x|={np.linalg.norm(self.x[-1]):.3g}")
        if self.message:
            parts.append(self.message)
        return f"Run({', '.join(parts)})"

    def plot(self, states: Sequence[int | str] | None = None, *, plan: Plan | bool = False) -> Any:
        """Draw the states, inputs and running cost, and return the Matplotlib figure.

        Each is a labelled line, with its target, estimate, limits or constraints. The nodes of a
        mesh are drawn as a field over time, or on a `grid` at a few times. Needs the `plot` extra.

        Args:
            states: The states to draw, by index or name. All of them by default.
            plan: True draws the plans that `store_plans` has kept. Or a `controller.plan` to draw.
        """
        return plot_run(self, states, plan=plan)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `.npz`, which `load` reads back, `.mat` or `.csv`, by the file's suffix.

        The file appears whole or not at all. A `.csv` holds the time series but no matrices.
        """
        save_run(self, path)
