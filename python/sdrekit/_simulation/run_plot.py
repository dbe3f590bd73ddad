"""A run's own figure."""

import dataclasses
import math
from typing import Any

import numpy as np

from .._control.plan import Plan
from .._support.arrays import Array, as_indices
from .plots import BLUE, ORANGE, draw_field, draw_running_cost, is_field, label_of, new_figure
from .record import Record
from .settling import aligned

# Up to this many states share a panel. Beyond, their units would hide each other.
_MAX_SHARING = 4
_MAX_PANELS = 60
_MAX_PLANS = 40
_COLOURS = (BLUE, ORANGE, "#009e73", "#cc79a7")


@dataclasses.dataclass(frozen=True)
class _Signal:
    label: str
    values: Array
    target: Array | None
    limits: list[float]
    estimate: Array | None = None
    is_held: bool = False
    plans: tuple[tuple[Array, Array], ...] = ()
    """The times and the values of each."""


def _plans_of(run: Record, plan: object) -> list[tuple[Array, Array]]:
    if isinstance(plan, Plan):
        if plan.x.shape[1] != run.x.shape[1]:
            raise ValueError(f"plan must have {run.x.shape[1]} states, got {plan.x.shape[1]}")
        return [(plan.t, plan.x)]
    if not isinstance(plan, bool | None):
        raise TypeError(f"plan must be True or a controller's plan, got {type(plan).__name__}")
    if not plan:
        return []
    if run.plans is None or run.plan_times is None:
        raise ValueError("plan=True needs a run from simulate(controller, ..., store_plans=True)")
    shown = range(0, len(run.t), math.ceil(len(run.t) / _MAX_PLANS) or 1)
    return [(run.plan_times[k], run.plans[k]) for k in shown]


def _bounds_on(values: Array, run: Record) -> list[float]:
    """The zeros of those constraints that are linear in this signal alone, all along the run."""
    if run.constraints is None or len(values) < 3 or not np.ptp(values) > 0:
        return []
    low, high = values.argmin(), values.argmax()
    with np.errstate(all="ignore"):
        slopes = (run.constraints[high] - run.constraints[low]) / (values[high] - values[low])
        zeros = values[low] - run.constraints[low] / slopes
        miss = np.abs(run.constraints / slopes + zeros - values[:, None]).max(axis=0)
    return [float(zero) for zero in zeros[miss <= 1e-9 * np.ptp(values)]]


def _state(run: Record, i: int, plans: list[tuple[Array, Array]]) -> _Signal:
    target, estimate = (
        None if series is None else aligned(series, run.x, run.quaternions)[:, i]
        for series in (run.target, run.estimate)
    )
    if target is not None and i in run.angles and len(target):
        # The turn of the target that the state has ended nearest to.
        target = np.unwrap(target)
        target += 2 * math.pi * round((run.x[-1, i] - target[-1]) / (2 * math.pi))
    label, values = label_of(run.state_names, "x", i), run.x[:, i]
    ahead = tuple((t, x[:, i]) for t, x in plans)
    return _Signal(label, values, target, _bounds_on(values, run), estimate, plans=ahead)


def _input(run: Record, j: int) -> _Signal:
    limits = (
        [] if run.limits is None else [b for b in run.limits[:, j].tolist() if math.isfinite(b)]
    )
    label = label_of(run.input_names, "u", j)
    is_held = run.sample_time is not None or run.K is not None
    return _Signal(label, run.u[:, j], None, limits, is_held=is_held)


def _draw_lines(axis: Any, t: Array, signals: list[_Signal], title: str) -> None:
    handles = []
    for signal, colour in zip(signals, _COLOURS, strict=False):
        style = "steps-post" if signal.is_held else "default"
        handles += axis.plot(
            t, signal.values, color=colour, linewidth=1.4, label=signal.label, drawstyle=style
        )
        tint = colour if len(signals) > 1 else "#333333"
        if signal.target is not None:
            axis.plot(t, signal.target, color=tint, linewidth=1.0, linestyle="--", label="target")
        if signal.estimate is not None:
            axis.plot(
                t, signal.estimate, color=tint, linewidth=0.9, linestyle="-.", label="estimate"
            )
        for limit in signal.limits:
            axis.axhline(limit, color=tint, linewidth=1.0, linestyle=":", label="limit")
        for times, values in signal.plans:
            axis.plot(times, values, color=tint, linewidth=0.6, alpha=0.4, zorder=1, label="plan")
    axis.set_ylabel(title if len(signals) > 1 else signals[0].label)
    if len(signals) > 1:
        labels = [signal.label for signal in signals]
        axis.legend(handles, labels, ncols=len(labels), fontsize="small", loc="best")


def _draw_constraints(axis: Any, run: Record, margins: Array) -> None:
    """Each has its own unit, so several are drawn beside their largest values."""
    count = margins.shape[1]
    largest = np.abs(np.where(np.isfinite(margins), margins, 0.0)).max(axis=0, initial=0.0)
    shown = margins if count == 1 else margins / np.where(largest > 0, largest, 1.0)
    for i, values in enumerate(shown.T):
        colour = _COLOURS[i] if count <= _MAX_SHARING else BLUE
        axis.plot(run.t, values, color=colour, linewidth=1.2, label=f"$g_{{{i}}}$")
    axis.axhline(0.0, color="#333333", linewidth=1.0, linestyle=":")
    axis.set_ylabel("constraint $g$" if count == 1 else r"$g / \max |g|$")
    if 1 < count <= _MAX_SHARING:
        axis.legend(ncols=count, fontsize="small", loc="best")


def _draw_key(figure: Any, run: Record, plans: object) -> None:
    from matplotlib.lines import Line2D

    styles: dict[str, Any] = {
        "target": ("--", run.target),
        "estimate": ("-.", run.estimate),
        "limit": (":", run.constraints if run.limits is None else run.limits),
        "plan": ("-", plans or None),
    }
    lines = [
        Line2D([], [], color="#333333", linewidth=1.0, linestyle=style, label=label)
        for label, (style, values) in styles.items()
        if values is not None
    ]
    if lines:
        figure.legend(handles=lines, loc="outside lower right", ncols=4, frameon=False)


def _plot_snapshots(run: Record, grid: tuple[int, int], *, shown: bool) -> Any:
    """The field at a few times, above the inputs and the running cost."""
    figure, axes = new_figure(1, 1, (11.0, 5.4), shown=shown)
    axes[0, 0].remove()
    above, below = figure.subfigures(2, 1)
    last = len(run.t) - 1
    for axis, k in zip(above.subplots(1, 4), (0, last // 10, last // 3, last), strict=True):
        # Each has its own scale, since a controlled field shrinks by orders of magnitude.
        reach = float(np.abs(run.x[k]).max()) or 1.0
        image = axis.imshow(
            run.x[k].reshape(grid), "RdBu_r", vmin=-reach, vmax=reach, origin="lower"
        )
        axis.set(title=f"$t$ = {run.t[k]:.3g}", xticks=[], yticks=[])
        figure.colorbar(image, ax=axis, shrink=0.8)
    inputs, cost = below.subplots(1, 2)
    if run.u.shape[1] > _MAX_SHARING:
        draw_field(inputs, run.t, run.u, "u")
    else:
        _draw_lines(inputs, run.t, [_input(run, j) for j in range(run.u.shape[1])], "input")
    draw_running_cost(cost, run, color=BLUE, linewidth=1.4)
    for axis in (inputs, cost):
        axis.set_xlabel("time $t$")
    figure.suptitle(_title(run))
    return figure


def _title(run: Record) -> str:
    return f"{run.method}: " + (f"cost {run.cost:.6g}" if run.status == "ok" else run.status)


def plot_run(run: Record, states: Any = None, *, plan: object = False, shown: bool = True) -> Any:
    plans = _plans_of(run, plan)
    if run.grid is not None and states is None and len(run.t):
        return _plot_snapshots(run, run.grid, shown=shown)
    n, m = run.x.shape[1], run.u.shape[1]
    chosen = list(range(n)) if states is None else as_indices("states", states, n, run.state_names)
    if not chosen:
        raise ValueError("states must name at least one state")
    has_field = states is None and is_field(run, n, run.state_names)
    if not has_field and len(chosen) > _MAX_PANELS:
        raise ValueError(f"states must name at most {_MAX_PANELS} states, got {len(chosen)}")
    has_input_field = (has_field and m > _MAX_SHARING) or is_field(run, m, run.input_names)
    groups = [
        ("state", None if has_field else [_state(run, i, plans) for i in chosen]),
        ("input", None if has_input_field else [_input(run, j) for j in range(m)]),
    ]
    is_stacked = all(signals is None or len(signals) <= _MAX_SHARING for _, signals in groups)
    panels: list[tuple[str, list[_Signal] | None]] = []
    for title, signals in groups:
        is_whole = is_stacked or signals is None
        panels += [(title, signals)] if is_whole else [(title, [one]) for one in signals or ()]

    count = len(panels) + 1 + (run.constraints is not None)
    columns = 1 if is_stacked else 2 if count <= 6 else 3 if count <= 21 else 4
    size = (7.0, 2.3) if is_stacked else (3.9, 1.6)
    figure, grid = new_figure(math.ceil(count / columns), columns, size, shown=shown)
    axes = list(grid.flat)
    for axis, (title, signals) in zip(axes, panels, strict=False):
        if signals is not None:
            _draw_lines(axis, run.t, signals, title)
        else:
            draw_field(axis, run.t, *((run.x, "x") if title == "state" else (run.u, "u")))
    if run.constraints is not None:
        _draw_constraints(axes[count - 2], run, run.constraints)
    draw_running_cost(axes[count - 1], run, color=BLUE, linewidth=1.4)
    for axis in axes[count:]:
        axis.remove()
    for axis in axes[1:count]:
        axis.sharex(axes[0])
    for axis in axes[count - columns : count]:
        axis.set_xlabel("time $t$")
    figure.suptitle(_title(run))
    _draw_key(figure, run, plans)
    return figure
