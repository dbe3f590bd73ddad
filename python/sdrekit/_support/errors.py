"""Failures and warnings, and how they are worded."""

import importlib
import sys
import warnings
from collections.abc import Mapping, Sequence
from types import FrameType
from typing import Any, TypeAlias

import numpy as np

from . import _core
from .arrays import Array

Names: TypeAlias = Sequence[str] | None

_MAX_NAMED = 24
INEXACT = "round-off keeps the Riccati residual or the error of the gain above tol"
_REASONS_WITH_EIGENVALUE = (
    "not-stabilisable",
    "unweighted-mode",
    "singular-lyapunov",
    "not-detectable",
    "unexcited-mode",
)
# For those who chose a sparse method.
_REMEDIES = {
    "out-of-reach": "On a coarser mesh, method 'newton-kleinman' can name the mode",
    "no-low-rank": "Use a looser tol or another method",
    "near-axis": "Use method 'newton-kleinman'",
}


class SolverError(np.linalg.LinAlgError):
    """An equation has no solution that can be trusted.

    Attributes:
        reason: `"not-stabilisable"`, `"unweighted-mode"`, `"imaginary-hamiltonian"`,
            `"singular-R"`, `"indefinite-R"`, `"singular-E"`, `"singular-lyapunov"`,
            `"gamma-too-small"`, `"no-convergence"`, `"round-off"`, `"pole"` or `"integrator"`;
            from an observer, `"not-detectable"`, `"unexcited-mode"` or `"singular-V"`; or from a
            sparse method, `"out-of-reach"`, `"near-axis"` or `"no-low-rank"`.
        eigenvalue: The eigenvalue of A at fault, where there is one.
        least_gamma: For `"gamma-too-small"`, the smallest that works at x, rounded up.
        t: The time, in a simulation.
        x: The state, for a state-dependent equation.
        run: The `Run` so far, in a simulation.
    """

    reason: str = "no-convergence"
    eigenvalue: complex | None = None
    least_gamma: float | None = None
    t: float | None = None
    x: Array | None = None
    run: Any = None


def format_state(x: Array, names: Names = None) -> str:
    if names is not None and len(names) == x.size <= _MAX_NAMED:
        pairs = (f"{name}={value + 0.0:.6g}" for name, value in zip(names, x, strict=True))
        return f"[{', '.join(pairs)}]"
    shown = ", ".join(f"{value + 0.0:.6g}" for value in x[:6])
    return f"[{shown}, ...]" if x.size > 6 else f"[{shown}]"


def format_place(x: Array | None, t: float | None = None, names: Names = None) -> str:
    parts = [] if t is None else [f"t = {t:.6g}"]
    if x is not None:
        parts.append(f"x = {format_state(x, names)}")
    return "at " + ", ".join(parts)


def solver_error(
    outcome: _core.Outcome,
    *,
    x: Array | None = None,
    t: float | None = None,
    prefix: str = "",
    names: Names = None,
    remedies: Mapping[str, str] = _REMEDIES,
) -> SolverError:
    if x is not None:
        prefix += f"{format_place(x, t, names)}: "
    remedy = remedies.get(outcome.status)
    error = SolverError(prefix + outcome.message + (f". {remedy}" if remedy else ""))
    error.reason, error.t = outcome.status, t
    error.x = None if x is None else np.array(x)
    if outcome.status in _REASONS_WITH_EIGENVALUE:
        error.eigenvalue = outcome.eigenvalue
    error.least_gamma = outcome.least_gamma or None
    return error


def warn(message: str, category: type[Warning] = RuntimeWarning) -> None:
    """Warn at the first caller outside this package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("sdrekit."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def import_extra(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.partition('.')[0]}; install sdrekit with its '{extra}' extra, "
            f'as in: pip install ".[{extra}]"'
        ) from error
