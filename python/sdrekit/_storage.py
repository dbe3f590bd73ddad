"""Runs on disk."""

import json
import os
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ._errors import SolverError
from ._run import Run
from ._stats import Stats

FORMAT = "sdrekit-run"
FORMAT_VERSION = 1

# Each array's number of axes.
_REQUIRED = {"t": 1, "x": 2, "u": 2, "running_cost": 1}
_OPTIONAL = {"P": 3, "integral": 2}
_TEXTS = ("status", "method", "message")


def _series(run: Run) -> dict[str, Any]:
    named = {name: getattr(run, name) for name in _REQUIRED | _OPTIONAL}
    return {name: array for name, array in named.items() if array is not None}


def _contents(run: Run) -> dict[str, Any]:
    texts = {name: getattr(run, name) for name in _TEXTS}
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "cost": run.cost,
        **texts,
        **_series(run),
    }


def _describe_error(error: Exception | None) -> dict[str, Any] | None:
    if not isinstance(error, SolverError):
        return None if error is None else {"reason": None}
    value = error.eigenvalue
    return {
        "reason": error.reason,
        "eigenvalue": None if value is None else [value.real, value.imag],
        "t": error.t,
        "x": None if error.x is None else error.x.tolist(),
    }


def _rebuild_error(record: dict[str, Any] | None, message: str) -> Exception | None:
    if record is None:
        return None
    if record["reason"] is None:
        return RuntimeError(message)
    error = SolverError(message)
    error.reason, error.t = record["reason"], record["t"]
    error.eigenvalue = record["eigenvalue"] and complex(*record["eigenvalue"])
    error.x = None if record["x"] is None else np.array(record["x"], np.float64)
    return error


def _write_npz(run: Run, file: BinaryIO) -> None:
    details = {
        "stats": dict(run.stats),
        "error": _describe_error(run.error),
        "series": list(_series(run)),
    }
    np.savez(file, details=json.dumps(details), **_contents(run))


def _write_mat(run: Run, file: BinaryIO) -> None:
    from scipy.io import savemat

    savemat(file, {**_contents(run), "stats": dict(run.stats)}, oned_as="column")  # type: ignore[arg-type]


def _write_csv(run: Run, file: BinaryIO) -> None:
    series = {name: array for name, array in _series(run).items() if array.ndim < 3}
    header = [
        label
        for name, array in series.items()
        for label in ([name] if array.ndim == 1 else [f"{name}{i}" for i in range(array.shape[1])])
    ]
    table = np.column_stack(list(series.values()))
    np.savetxt(file, table, fmt="%.17g", delimiter=",", header=",".join(header), comments="")


_WRITERS: dict[str, Callable[[Run, BinaryIO], None]] = {
    ".npz": _write_npz,
    ".mat": _write_mat,
    ".csv": _write_csv,
}


def _as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a string or a path, got {type(path).__name__}")
    return Path(path).expanduser()


def check_destination(path: str | os.PathLike[str]) -> Path:
    target = _as_path(path)
    if target.suffix.lower() not in _WRITERS:
        raise ValueError(f"path must end in {', '.join(_WRITERS)}, got {str(path)!r}")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {target}: there is no folder {target.parent}")
    return target


def save_run(run: Run, path: str | os.PathLike[str]) -> None:
    target = check_destination(path)
    write = _WRITERS[target.suffix.lower()]
    target = target.resolve()  # through a link, not over it
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("xb") as file:
            write(run, file)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, target)
    finally:
        partial.unlink(missing_ok=True)


class _Unreadable(ValueError):
    """The cause, ready to follow the file's name."""


def _check_format(archive: Any) -> None:
    if "format" not in archive or archive["format"].tolist() != FORMAT:
        raise _Unreadable("it is a NumPy archive, but not a run saved by sdrekit")
    version = int(archive["format_version"])
    if version > FORMAT_VERSION:
        raise _Unreadable(
            f"it has format version {version}, from a newer sdrekit; this one reads up to "
            f"{FORMAT_VERSION}. Upgrade sdrekit"
        )
    if version < 1:
        raise ValueError(f"format version {version} does not exist")


def _read_run(archive: Any) -> Run:
    _check_format(archive)
    details = json.loads(archive["details"].item())
    series = {name: archive[name] for name in {*_REQUIRED, *details["series"]}}
    for name, array in series.items():
        axes = (_REQUIRED | _OPTIONAL)[name]
        if array.dtype.kind != "f" or array.ndim != axes or len(array) != series["t"].size:
            raise ValueError(f"{name} has shape {array.shape} and dtype {array.dtype}")
    texts: dict[str, Any] = {name: str(archive[name].item()) for name in _TEXTS}
    return Run(
        cost=float(archive["cost"]),
        stats=Stats(**details["stats"]),
        error=_rebuild_error(details["error"], texts["message"]),
        **texts,
        **series,
    )


def load(path: str | os.PathLike[str]) -> Run:
    """Read a run that `Run.save` wrote as `.npz`. Nothing in the file is executed.

    Raises:
        ValueError: The file is damaged, is not a saved run, or comes from a newer sdrekit.
    """
    source = _as_path(path)
    with source.open("rb") as file:
        try:
            start = file.read(2)
            if start != b"PK":
                raise _Unreadable(
                    "it is not an .npz run saved by sdrekit (.mat and .csv are for export only)"
                    if start
                    else "it is damaged (the file is empty)"
                )
            file.seek(0)
            with np.load(file, allow_pickle=False) as archive:
                return _read_run(archive)
        except _Unreadable as cause:
            raise ValueError(f"cannot load {source}: {cause}") from None
        except Exception as cause:  # zipfile, zlib, NumPy and json each have their own
            raise ValueError(
                f"cannot load {source}: it is damaged or cut short ({cause})"
            ) from cause
