"""Reads a saved run."""

import json
import os
from typing import Any

import numpy as np

from .._control.stats import Stats
from .._plants.coefficients import as_grid
from .._plants.parameters import as_names
from .._plants.sources.function import as_quaternions
from .._support.arrays import as_indices, as_positive
from .._support.errors import SolverError
from .._support.files import as_path
from .run import Run
from .writing import FORMAT, FORMAT_VERSION, NUMBERS, OPTIONAL, REQUIRED, TEXTS


def _rebuild_error(record: dict[str, Any] | None, message: str) -> Exception | None:
    if record is None:
        return None
    if record["reason"] is None:
        return RuntimeError(message)
    error = SolverError(message)
    error.reason, error.t = record["reason"], record["t"]
    error.eigenvalue = record["eigenvalue"] and complex(*record["eigenvalue"])
    error.least_gamma = record.get("least_gamma")
    error.x = None if record["x"] is None else np.array(record["x"], np.float64)
    return error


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


def _read_signals(archive: Any, details: dict[str, Any], n: int, m: int) -> dict[str, Any]:
    """Version 1 has none of these."""
    signals: dict[str, Any] = {"_is_on_grid": bool(details.get("is_on_grid"))}
    for name, count in (("state_names", n), ("input_names", m)):
        names = signals[name] = as_names(name, details.get(name))
        if names is not None and len(names) != count:
            raise ValueError(f"{name} has {len(names)} entries")
    signals["angles"] = tuple(as_indices("angles", details.get("angles", []), n, None))
    signals["quaternions"] = as_quaternions(details.get("quaternions"), n, None)
    signals["grid"] = as_grid(details.get("grid"), n)
    if details.get("has_limits"):
        signals["limits"] = archive["limits"].astype(np.float64).reshape(2, m)
    if details.get("is_discrete"):
        signals["sample_time"] = as_positive("sample_time", archive["sample_time"])
    return signals | {name: float(archive[name]) for name in NUMBERS if name in archive}


def _read_run(archive: Any) -> Run:
    _check_format(archive)
    details = json.loads(archive["details"].item())
    series = {name: archive[name] for name in {*REQUIRED, *details["series"]}}
    for name, array in series.items():
        axes = (REQUIRED | OPTIONAL)[name]
        if array.dtype.kind != "f" or array.ndim != axes or len(array) != series["t"].size:
            raise ValueError(f"{name} has shape {array.shape} and dtype {array.dtype}")
    texts: dict[str, Any] = {name: str(archive[name].item()) for name in TEXTS}
    return Run(
        cost=float(archive["cost"]),
        stats=Stats(**details["stats"]),
        error=_rebuild_error(details["error"], texts["message"]),
        _saved_as_settled=bool(archive["settled"].item()) if "settled" in archive else None,
        **texts,
        **series,
        **_read_signals(archive, details, series["x"].shape[1], series["u"].shape[1]),
    )


def load(path: str | os.PathLike[str]) -> Run:
    """Read a run that `Run.save` wrote as `.npz`. Nothing in the file is executed.

    Raises:
        ValueError: The file is damaged, is not a saved run, or comes from a newer sdrekit.
    """
    source = as_path(path)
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
