"""Drawing: the shared style, and a run's own figure."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._support.arrays import Array
from .._support.errors import import_extra
from .record import Record

_MAX_LINES = 8

# Colours that stay apart for colour-blind readers, and dashes that stay apart in grey.
METHOD_STYLES: dict[str, dict[str, Any]] = {
    "direct": {"color": "#bbbbbb", "linewidth": 4.5, "solid_capstyle": "butt"},
    "newton-kleinman": {"color": "#0072b2", "linewidth": 1.6},
    "offline-online": {"color": "#d55e00", "linewidth": 1.6, "linestyle": "--"},
}
BLUE, ORANGE = METHOD_STYLES["newton-kleinman"]["color"], METHOD_STYLES["offline-online"]["color"]


def new_figure(
    rows: int, columns: int, panel: tuple[float, float] = (4.2, 3.2), *, shown: bool = False
) -> tuple[Any, Any]:
    """A figure and its grid of axes. Only one that may be `shown` involves pyplot and a screen."""
    options = {"figsize": (panel[0] * columns, panel[1] * rows), "layout": "constrained"}
    if shown:
        figure = import_extra("matplotlib.pyplot", "plot").figure(**options)
    else:
        figure = import_extra("matplotlib.figure", "plot").Figure(**options)
    axes = figure.subplots(rows, columns, squeeze=False)
    for axis in axes.flat:
        axis.grid(alpha=0.25, linewidth=0.6)
    return figure, axes


def draw_field(axis: Any, t: Array, values: Array, symbol: str) -> None:
    """Many components as colour over time."""
    # The start of a blow-up would otherwise be all one colour.
    reach = (
        float(np.percentile(np.abs(values).max(axis=1), 90 if _blows_up(values) else 100)) or 1.0
    )
    stride = max(1, len(t) // 1000)
    axis.grid(False)
    mesh = axis.pcolormesh(
        t[::stride], np.arange(values.shape[1]), values[::stride].T,
        cmap="RdBu_r", vmin=-reach, vmax=reach, shading="nearest", rasterized=True,
    )  # fmt: skip
    axis.figure.colorbar(mesh, ax=axis, label=f"${symbol}_i$", pad=0.02)
    axis.set_ylabel("index $i$")


def _blows_up(values: Array) -> bool:
    return bool(np.abs(values[-1]).max() > 100 * np.median(np.abs(values).max(axis=1)))


def draw_series(axis: Any, t: Array, values: Array, symbol: str, label: str) -> None:
    if values.shape[1] > _MAX_LINES and len(t) > 1:
        draw_field(axis, t, values, symbol)
        return
    lines = axis.plot(t, values, linewidth=1.4)
    axis.set_ylabel(label)
    if 1 < len(lines) <= _MAX_LINES:
        names = [f"${symbol}_{{{i}}}$" for i in range(len(lines))]
        axis.legend(lines, names, ncols=min(len(lines), 4), fontsize="small", loc="best")


def draw_running_cost(axis: Any, run: Record, **style: Any) -> None:
    positive = run.running_cost > 0
    axis.plot(
        run.t,
        np.where(positive, run.running_cost, np.nan) if positive.any() else run.running_cost,
        **style,
    )
    if positive.any():
        axis.set_yscale("log")
    axis.set_ylabel("running cost")


def draw_method_costs(axis: Any, runs: Mapping[str, Record], title: str) -> None:
    for method, style in METHOD_STYLES.items():
        if run := runs.get(method):
            note = "" if run.status == "ok" else f" ({run.status})"
            draw_running_cost(axis, run, label=method + note, **style)
    axis.set(xlabel="time $t$", title=title)
    axis.legend(fontsize="small")


def plot_run(run: Record, *, shown: bool = True) -> Any:
    figure, axes = new_figure(3, 1, (7.0, 2.3), shown=shown)
    states, inputs, cost = axes[:, 0]
    draw_series(states, run.t, run.x, "x", "state")
    draw_series(inputs, run.t, run.u, "u", "input")
    draw_running_cost(cost, run, color=BLUE, linewidth=1.4)
    for axis in (inputs, cost):
        axis.sharex(states)
    cost.set_xlabel("time $t$")
    states.set_title(
        f"{run.method}: " + (f"cost {run.cost:.6g}" if run.status == "ok" else run.status)
    )
    return figure
