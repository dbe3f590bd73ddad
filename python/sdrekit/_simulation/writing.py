"""The format of a saved run, and how one is written."""

import csv
import io
import json
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._support.errors import SolverError
from .._support.files import as_path, replacing
from .record import Record, is_on_grid

FORMAT = "sdrekit-run"
FORMAT_VERSION = 3

# Each array's number of axes.
REQUIRED = {"t": 1, "x": 2, "u": 2, "running_cost": 1}
OPTIONAL = {"P": 3, "integral": 2, "target": 2, "feedforward": 2, "estimate": 2}
NUMBERS = ("terminal_cost", "first_order_error")
# A run with none of these is written as version 2, which more releases can read.
OF_PLANS = {"constraints": 2, "plans": 3, "plan_times": 2, "K": 3}
OPTIONAL |= OF_PLANS
TEXTS = ("status", "method", "message")


def _series(run: Record) -> dict[str, Any]:
    named = {name: getattr(run, name) for name in REQUIRED | OPTIONAL}
    return {name: array for name, array in named.items() if array is not None}


def _signals(run: Record) -> dict[str, Any]:
    return {
        "state_names": run.state_names,
        "input_names": run.input_names,
        "angles": list(run.angles),
        "quaternions": list(run.quaternions),
        "grid": run.grid,
        "is_on_grid": is_on_grid(run),
    }


def _contents(run: Record) -> dict[str, Any]:
    texts = {name: getattr(run, name) for name in TEXTS}
    numbers = {name: getattr(run, name) for name in ("limits", "sample_time", *NUMBERS)}
    has_plans = any(getattr(run, name) is not None for name in OF_PLANS)
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION if has_plans else 2,
        "cost": run.cost,
        "settled": run.settled,
        **texts,
        **_series(run),
        **{name: value for name, value in numbers.items() if value is not None},
    }


def _describe_error(error: Exception | None) -> dict[str, Any] | None:
    if not isinstance(error, SolverError):
        return None if error is None else {"reason": None}
    value = error.eigenvalue
    return {
        "reason": error.reason,
        "eigenvalue": None if value is None else [value.real, value.imag],
        "least_gamma": error.least_gamma,
        "t": error.t,
        "x": None if error.x is None else error.x.tolist(),
    }


def _write_npz(run: Record, file: BinaryIO) -> None:
    details = {
        "stats": dict(run.stats),
        "error": _describe_error(run.error),
        "series": list(_series(run)),
        "has_limits": run.limits is not None,
        "is_discrete": run.sample_time is not None,
        **_signals(run),
    }
    np.savez(file, details=json.dumps(details), **_contents(run))


def _write_mat(run: Record, file: BinaryIO) -> None:
    from scipy.io import savemat

    names = {k: np.array(v, object) for k, v in _signals(run).items() if k.endswith("names") and v}
    savemat(file, {**_contents(run), **names, "stats": dict(run.stats)}, oned_as="column")  # type: ignore[arg-type]


def _column_names(run: Record, series: str, array: Any) -> list[str]:
    if array.ndim == 1:
        return [series]
    names = {
        "x": run.state_names,
        "target": run.state_names,
        "estimate": run.state_names,
        "u": run.input_names,
        "feedforward": run.input_names,
    }.get(series)
    if names is None:
        return [f"{series}{i}" for i in range(array.shape[1])]
    return [name if series in "xu" else f"{name}_{series}" for name in names]


def _as_text(label: str) -> str:
    """An apostrophe keeps a spreadsheet from taking a cell for a formula."""
    return f"'{label}" if label.lstrip().startswith(("=", "+", "-", "@")) else label


def _distinct(labels: Iterable[str]) -> list[str]:
    """A repeated name gets the first of the suffixes _2, _3, … that no other column has."""
    result = list(labels)
    taken, seen = set(result), set()
    for k, label in enumerate(result):
        if label in seen:
            numbered = (f"{label}_{number}" for number in range(2, len(result) + 2))
            result[k] = next(name for name in numbered if name not in taken)
            taken.add(result[k])
        seen.add(label)
    return result


def _write_csv(run: Record, file: BinaryIO) -> None:
    series = {name: array for name, array in _series(run).items() if array.ndim < 3}
    series.pop("plan_times", None)
    if all(
        new is None for new in (run.feedforward, run.state_names, run.estimate, run.sample_time)
    ):
        series.pop("target", None)  # programs count on the columns of such a run
    header = io.StringIO()
    labels = [label for name, array in series.items() for label in _column_names(run, name, array)]
    csv.writer(header, lineterminator="\n").writerow(_distinct(map(_as_text, labels)))
    file.write(header.getvalue().encode())
    np.savetxt(file, np.column_stack(list(series.values())), fmt="%.17g", delimiter=",")


_WRITERS: dict[str, Callable[[Record, BinaryIO], None]] = {
    ".npz": _write_npz,
    ".mat": _write_mat,
    ".csv": _write_csv,
}


def check_destination(path: str | os.PathLike[str]) -> Path:
    target = as_path(path)
    if target.suffix.lower() not in _WRITERS:
        raise ValueError(f"path must end in {', '.join(_WRITERS)}, got {str(path)!r}")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {target}: there is no folder {target.parent}")
    return target


def save_run(run: Record, path: str | os.PathLike[str]) -> None:
    target = check_destination(path)
    with replacing(target) as (file,):
        _WRITERS[target.suffix.lower()](run, file)
