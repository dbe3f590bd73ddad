"""Where a semilinear form loses stabilisability or detectability, in words."""

import dataclasses
import math
from collections.abc import Callable, Iterator

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from .._equations.care import solve_for_control
from .._support import _core
from .._support.arrays import Array, MatrixLike, as_states
from .._support.errors import Names, SolverError, format_state
from .model import Model

# Fractions of the strongest coupling among the states checked.
_LOST = 1e-10
_MARGINAL = 1e-3
_NEGLIGIBLE_WEIGHT = 1e-14
_MAX_MODES = 40
_MAX_SHOWN = 10


@dataclasses.dataclass(frozen=True)
class Finding:
    """One weakness at one state.

    Attributes:
        index: The row of the state.
        x: The state.
        kind: `"stabilisability"`, `"detectability"`, or `"solution"` for any other obstacle.
        severity: `"lost"` or `"marginal"`.
        message: What is wrong and what may help.
    """

    index: int
    x: Array
    kind: str
    severity: str
    message: str


@dataclasses.dataclass(frozen=True, repr=False)
class HealthReport:
    """The result of `Problem.check`.

    Attributes:
        checked: The number of states.
        findings: What was found, in the order of the states.
    """

    checked: int
    findings: list[Finding]
    _names: Names = None

    @property
    def ok(self) -> bool:
        """Whether nothing was found."""
        return not self.findings

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        if self.ok:
            return f"All {self.checked} states are stabilisable and detectable."
        affected = len({finding.index for finding in self.findings})
        lines = [f"{affected} of {self.checked} states need attention."]
        worst_first = sorted(self.findings, key=lambda finding: finding.severity != "lost")
        lines += [
            f"State {f.index}, x = {format_state(f.x, self._names)}: {f.message}"
            for f in worst_first[:_MAX_SHOWN]
        ]
        if len(worst_first) > _MAX_SHOWN:
            lines.append(f"... and {len(worst_first) - _MAX_SHOWN} more, in .findings")
        return "\n".join(lines)


@dataclasses.dataclass(frozen=True)
class _Mode:
    eigenvalue: complex
    coupling: float
    vector: NDArray[np.complex128]

    def describe(self, names: Names) -> str:
        value = self.eigenvalue
        number = f"{value.real + 0.0:.4g}" + (f" ± {abs(value.imag):.4g}j" if value.imag else "")
        share = np.abs(self.vector)
        main = [i for i in np.argsort(-share)[:3] if share[i] >= 0.3 * share.max()]
        states = [names[i] if names else f"x[{i}]" for i in main]
        return f"the mode at the eigenvalue {number} (mostly {', '.join(states)})"


def _weakest_mode(a: Array, sensor: Array, is_discrete: bool) -> _Mode | None:
    """Among the modes of `a` that do not decay, the one that the rows of `sensor` see least."""
    size = np.linalg.norm(a - is_discrete * np.eye(len(a)))
    values = np.linalg.eigvals(a)
    growth = np.abs(values) - 1 + 4 * np.finfo(float).eps if is_discrete else values.real
    values = values[(growth >= -1e-9 * size) & (values.imag >= 0)]
    modes = []
    for value in np.unique(values)[-_MAX_MODES:]:
        _, gaps, vectors = np.linalg.svd(a - value * np.eye(len(a)))
        space = vectors[gaps <= max(gaps[-1], 1e-10 * size)].conj().T
        _, couplings, mixes = np.linalg.svd(sensor @ space)
        coupling = couplings[-1] if len(couplings) == space.shape[1] else 0.0
        modes.append(_Mode(complex(value), float(coupling), space @ mixes[-1].conj()))
    return min(modes, key=lambda mode: mode.coupling, default=None)


def _root(q: Array) -> Array:
    """|Q|^½, with round-off in the eigenvalues removed."""
    values, vectors = np.linalg.eigh(q)
    sizes = np.abs(values)
    sizes[sizes <= _NEGLIGIBLE_WEIGHT * sizes.max()] = 0.0
    return np.asarray(np.sqrt(sizes)[:, None] * vectors.T)


_ADVICE = {
    ("stabilisability", "lost"): (
        "not stabilisable: the input cannot reach {mode}. Keep the loop away from this state, add "
        "an input, or choose another A(x) with optimal_form."
    ),
    ("stabilisability", "marginal"): (
        "stabilisability is marginal: the input barely reaches {mode}. Expect large inputs nearby; "
        "set limits or choose another A(x)."
    ),
    ("detectability", "lost"): (
        "not detectable: Q gives no weight to {mode}. If it neither grows nor decays, that leaves "
        "no stabilising solution; if it grows, it is merely mirrored. Weight those states in Q."
    ),
    ("detectability", "marginal"): (
        "detectability is marginal: Q barely weights {mode}, so it may settle slowly. Weight those "
        "states more."
    ),
}


def _weakness(kind: str, lost: bool, mode: _Mode, names: Names) -> tuple[str, str, str]:
    severity = "lost" if lost else "marginal"
    return kind, severity, _ADVICE[kind, severity].format(mode=mode.describe(names))


def _weaknesses(
    matrices: list[Array], b_scale: float, q_scale: float, names: Names, is_discrete: bool
) -> Iterator[tuple[str, str, str]]:
    a, b, q, r = matrices
    failure = None
    try:
        gain = float(np.linalg.norm(solve_for_control(a, b, q, r, is_discrete).K))
    except SolverError as error:
        failure, gain = error, np.inf if error.reason == "no-convergence" else 0.0
    reason = failure and failure.reason

    if mode := _weakest_mode(a.T, b.T, is_discrete):
        share = mode.coupling / b_scale if b_scale else 0.0
        if reason == "not-stabilisable" or (failure and share <= _LOST):
            failure = None
            yield _weakness("stabilisability", True, mode, names)
        elif share < _MARGINAL or gain > 1e6 * (1 + np.linalg.norm(a) + q_scale):
            yield _weakness("stabilisability", False, mode, names)
    if mode := _weakest_mode(a, _root(q), is_discrete):
        share = mode.coupling / np.sqrt(q_scale) if q_scale else 0.0
        if reason == "unweighted-mode":
            failure, share = None, 0.0
        if share < _MARGINAL:
            yield _weakness("detectability", share <= math.sqrt(_NEGLIGIBLE_WEIGHT), mode, names)
    if failure is not None:
        yield "solution", "lost", f"{failure}."


def _natural_sizes(
    at: Callable[[Array], list[Array]], rows: Array, is_discrete: bool
) -> tuple[Array, Array]:
    """A size for each state and input, from the largest entries among the states checked."""
    largest = [np.abs(matrix) for matrix in at(rows[0])]
    for x in rows[1:]:
        largest = list(map(np.maximum, largest, map(np.abs, at(x))))
    a, b, q, r = largest
    inputs = np.sqrt(np.where(np.diag(r) > 0, np.diag(r), 1.0))
    a = a - is_discrete * np.eye(len(a))
    return _core.scales_from_weights(a, b / inputs, q), inputs


def _with_held_input(
    at: Callable[[Array], list[Array]], h: float
) -> Callable[[Array], list[Array]]:
    """The map from sample to sample, which may lose a mode that the continuous plant reaches."""

    def sampled(x: Array) -> list[Array]:
        a, b, q, r = at(x)
        n, m = b.shape
        generator = np.block([[a, b], [np.zeros((m, n + m))]])
        change, midway = (scipy.linalg.expm(t * generator) - np.eye(n + m) for t in (h, 0.382 * h))
        # Over a whole period a mode's motion cancels, and leaves round-off.
        change[np.abs(change) <= 1e-12 * np.abs(midway)] = 0.0
        return [np.eye(n) + change[:n, :n], change[:n, n:], h * q, h * r]

    return sampled


def check_states(model: Model, states: MatrixLike) -> HealthReport:
    rows = as_states("states", states, model.n)
    at, names = model.freezer(*model.sizes(rows[0])), model.context.state_names
    if model.sample_time and not model.is_map:
        at = _with_held_input(at, model.sample_time)
    sizes, inputs = _natural_sizes(at, rows, bool(model.sample_time))

    def in_natural_units(x: Array) -> list[Array]:
        a, b, q, r = at(x)
        return [
            a * sizes[:, None] / sizes,
            b * sizes[:, None] / inputs,
            q / np.outer(sizes, sizes),
            r / np.outer(inputs, inputs),
        ]

    b_scale = q_scale = 0.0
    for x in rows:
        _, b, q, _ = in_natural_units(x)
        b_scale = max(b_scale, float(np.linalg.norm(b, 2)))
        q_scale = max(q_scale, float(np.linalg.norm(q, 2)))
    findings = [
        Finding(index, x, *weakness)
        for index, x in enumerate(rows)
        for weakness in _weaknesses(
            in_natural_units(x), b_scale, q_scale, names, bool(model.sample_time)
        )
    ]
    return HealthReport(len(rows), findings, names)
