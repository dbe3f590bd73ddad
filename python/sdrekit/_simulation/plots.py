"""The style and the parts that all figures share."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._support.arrays import Array
from .._support.errors import Names, import_extra
from .record import Record, is_on_grid

# With more unnamed states than these, on a grid and off one, a plant is taken for a field.
_MAX_NODES, _MAX_LINES = 8, 30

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
    if len(t) == 0:
        return
    # The start of a blow-up would otherwise be all one colour.
    reach = (
        float(np.percentile(np.abs(values).max(axis=1), 90 if _blows_up(values) else 100)) or 1.0
    )
    stride, gap = (max(1, count // 1000) for count in values.shape)
    axis.grid(False)
    mesh = axis.pcolormesh(
        t[::stride], np.arange(0, values.shape[1], gap), values[::stride, ::gap].T,
        cmap="RdBu_r", vmin=-reach, vmax=reach, shading="nearest", rasterized=True,
    )  # fmt: skip
    axis.figure.colorbar(mesh, ax=axis, label=f"${symbol}_i$", pad=0.02)
    axis.set_ylabel("index $i$")


def _blows_up(values: Array) -> bool:
    return bool(np.abs(values[-1]).max() > 100 * np.median(np.abs(values).max(axis=1)))


def is_field(run: Record, count: int, names: Names) -> bool:
    """Whether this many states or inputs are drawn as colour."""
    most = _MAX_LINES * 2 if names else _MAX_NODES if is_on_grid(run) else _MAX_LINES
    return count > most


def label_of(names: Names, symbol: str, i: int) -> str:
    return f"${symbol}_{{{i}}}$" if names is None else names[i].replace("$", r"\$")


def draw_states(axis: Any, run: Record) -> None:
    """All on one axis."""
    n = run.x.shape[1]
    if is_field(run, n, run.state_names):
        draw_field(axis, run.t, run.x, "x")
        return
    lines = axis.plot(run.t, run.x, linewidth=1.4)
    for line in lines[10:]:  # where the colours start again
        line.set_linestyle("--")
    axis.set_ylabel("state")
    if 1 < n <= _MAX_LINES:
        labels = [label_of(run.state_names, "x", i) for i in range(n)]
        axis.legend(lines, labels, ncols=min(n, 4), fontsize="small", loc="best")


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
