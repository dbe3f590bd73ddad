"""Plants from python-control."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._support.arrays import Array
from ..._support.errors import import_extra, warn
from ..callback import probing
from ..factorised import Factorised
from ..forms import expression_of, fit_column
from ..general import split_rate
from ..parameters import Context, as_names
from ..recording.trace import OPERATIONS
from ..signature import STATE, Call, state_and_input
from ..user_function import UserFunction

_PROBES, _TRIES = 3, 300
_EFFORTS = (0.1, -1.0, 3.0, -30.0, 1e4)
# With Bu this many times f, their difference keeps every digit of a float, and Bu cannot overflow.
_DOMINANCE = 2.0**24
_STEPS = 2.0 ** np.arange(0, 97, 4)


@dataclasses.dataclass(frozen=True)
class _AffineParts:
    """f and B of a system whose ẋ or x⁺ is f(x) + B(x)u. B is a difference over the `steps`."""

    system: Any
    steps: Array

    def rate(self, x: Array, u: Array, /, t: float = 0.0, **parameters: Any) -> Array:
        rate = self.system.dynamics(t, x.copy(), u.copy(), parameters or None)
        return np.array(rate, np.float64).ravel()

    def drift(self, x: Array, /, **parameters: Any) -> Array:
        return self.rate(x, np.zeros(self.system.ninputs), **parameters)

    def input_matrix(self, x: Array, /, **parameters: Any) -> Array:
        drift = self.drift(x, **parameters)
        rises = [self.rate(x, u, **parameters) - drift for u in np.diag(self.steps)]
        return np.column_stack(rises) / self.steps


class _Prober:
    """Tries a system that has no graph at seeded states where it has a value."""

    def __init__(self, system: Any, parameters: dict[str, Any]) -> None:
        self._parts, self._parameters = _AffineParts(system, np.ones(system.ninputs)), parameters
        self._rng = np.random.default_rng(0)
        zero = np.zeros(system.ninputs)
        found = (x for x in self._candidates() if np.isfinite(self._rate(x, zero)).all())
        self.states = list(itertools.islice(found, _PROBES))
        self.warning = ""
        if not self.states:
            self.warning = (
                f"system has no value at any of {_TRIES} trial states, so it is taken to be affine "
                "in u without a test. Problem.from_dynamics takes f and B as they are"
            )

    def _candidates(self) -> Iterator[Array]:
        """Near the origin, and then at ever more scales, most of them positive."""
        n = self._parts.system.nstates
        for reach in (0.01, 0.3, 1.0):
            yield self._rng.uniform(-reach, reach, n)
        for k in range(_TRIES):
            signs = self._rng.choice([-1.0, 1.0], n) if k % 4 == 3 else 1.0
            decades = self._rng.uniform(-0.5, 1.0, n if k % 2 else 1) * 9 * k / _TRIES
            yield signs * 10**decades * self._rng.uniform(0.3, 1.0, n)

    def _rate(self, x: Array, u: Array, t: float = 0.0) -> Array:
        """NaN where it has no value."""
        with probing():
            return self._parts.rate(x, u, t, **self._parameters)
        return np.full(x.size, np.nan)

    def find_step(self, j: int) -> float:
        """The input at which its effect dominates f, or the largest to which that is linear."""
        unit = np.eye(len(self._parts.steps))[j]
        drifts = np.array([self._rate(x, 0 * unit) for x in self.states])

        def rises(step: float) -> Array:
            return np.array([self._rate(x, step * unit) for x in self.states]) - drifts

        best, last = 1.0, rises(1.0)
        for earlier, step in itertools.pairwise(_STEPS):
            now, ratio = rises(step), step / earlier
            bends = ~_agrees(now, ratio * last, ratio * np.abs(drifts))
            if (bends & (np.abs(last) > 1e-6 * np.abs(drifts))).any():  # the rest may be round-off
                self.warning = (
                    f"system is affine in its input {j} only up to about {earlier:.2g}. Keep the "
                    "input within that range by limits="
                )
            if bends.any():
                break
            if ((now != 0) & (np.abs(last) < _DOMINANCE * np.abs(drifts))).any():
                best = float(step)
            last = now
        return best

    def depends_on_time(self) -> bool:
        u = np.full(len(self._parts.steps), _EFFORTS[0])
        return not all(
            np.array_equal(self._rate(x, u), self._rate(x, u, abs(t) * 1.234), equal_nan=True)
            for x, t in itertools.product(self.states, _EFFORTS)
        )

    def is_affine(self, parts: _AffineParts) -> bool:
        for x in self.states:
            drift = self._rate(x, 0 * parts.steps)
            b = np.column_stack([self._rate(x, u) - drift for u in np.diag(parts.steps)])
            b /= parts.steps
            ranges = np.ones(len(parts.steps)), parts.steps / max(_EFFORTS)
            for effort, sizes in itertools.product(_EFFORTS, ranges):
                u = effort * sizes * self._rng.uniform(0.5, 1.0, len(parts.steps))
                terms = np.abs(drift) + np.abs(b) @ np.abs(u)
                terms *= max(1.0, 1e-3 * np.abs(u / parts.steps).max())
                if not _agrees(self._rate(x, u), drift + b @ u, terms).all():
                    return False
        return True


def _agrees(found: Array, expected: Array, terms: Array) -> Any:
    """Entry by entry. NaN never does."""
    return np.abs(found - expected) <= 1e-9 * (terms + np.abs(expected))


def _with_labels(context: Context, system: Any) -> Context:
    """The system's own names stand where the user gives none. Its default labels are no names."""

    def names(labels: list[str], letter: str) -> tuple[str, ...] | None:
        are_default = labels == [f"{letter}[{i}]" for i in range(len(labels))]
        are_fit = all(label.strip() and label.isprintable() for label in labels)
        return as_names("labels", labels) if are_fit and not are_default else None

    return dataclasses.replace(
        context,
        state_names=context.state_names or names(system.state_labels, "x"),
        input_names=context.input_names or names(system.input_labels, "u"),
    )


def parts_of_system(system: Any, context: Context) -> tuple[Context, Any, Any]:
    """The context with the system's names, A and B."""
    control = import_extra("control", "control")
    if not isinstance(system, control.NonlinearIOSystem):
        raise TypeError(f"system must be a StateSpace or an nlsys, got {type(system).__name__}")
    if not system.nstates or not system.ninputs:
        raise ValueError(
            f"system must declare its states and inputs, got states={system.nstates} and "
            f"inputs={system.ninputs}"
        )
    context, layout = _with_labels(context, system), context.parameters
    if isinstance(system, control.StateSpace):
        return context, system.A, system.B
    n, m, own = system.nstates, system.ninputs, state_and_input(system.nstates)

    def bind_rate(is_timed: bool) -> UserFunction:
        extras = ("t",) * is_timed + tuple(layout.places)
        call = Call(_AffineParts(system, np.ones(m)).rate, own, layout, extras)
        return UserFunction("f", call, context, fit_column)

    # Every system takes t, but a controller asks for it only if the system uses it.
    if (graph := expression_of(bind_rate(True), n + m, (n, 1), [])) is not None:
        return context, *split_rate(bind_rate(graph.uses(OPERATIONS["time"])), n, m)
    prober = _Prober(system, {name: layout.pick(name, layout.defaults) for name in layout.places})
    parts = _AffineParts(system, np.array([prober.find_step(j) for j in range(m)]))
    if (is_timed := prober.depends_on_time()) or not prober.is_affine(parts):
        return context, *split_rate(bind_rate(is_timed), n, m)
    if prober.warning:
        warn(prober.warning)
    drift, b = (
        Call(f, STATE, layout, tuple(layout.places)) for f in (parts.drift, parts.input_matrix)
    )
    return (
        context,
        Factorised(UserFunction("f", drift, context, fit_column), system.nstates, context),
        UserFunction("B", b, context),
    )
