"""Continuous feedback, integrated by SciPy's LSODA, which handles stiff plants by itself."""

import contextlib
import dataclasses
import threading
import warnings
from collections.abc import Callable

import numpy as np
import scipy
from numpy.lib import NumpyVersion

from .._support import _core
from .._support.arrays import Array

_MAX_STEPS_BETWEEN_REPORTS = 50_000
# Before 1.17, SciPy's LSODA keeps its state in the library, and can follow one problem at a time.
_ONE_AT_A_TIME = (
    threading.RLock() if NumpyVersion(scipy.__version__) < "1.17.0" else contextlib.nullcontext()
)


@dataclasses.dataclass(frozen=True)
class Ending:
    """The ODE solver gave up. It reads like the core's Ending."""

    diverged: bool
    time: float
    state: Array
    outcome: None = None


class _Stopped(Exception):
    def __init__(self, ending: _core.Ending | Ending) -> None:
        self.ending = ending


class _ClosedLoop:
    """The right-hand side for y = (x, ξ, quadratures)."""

    def __init__(self, loop: _core.Loop, controller: _core.Controller, n: int) -> None:
        self._loop, self._controller, self._n = loop, controller, n
        self.typical = np.ones(n)
        """The size of (x, ξ) that counts as ordinary."""

    def rate(self, t: float, y: Array) -> Array:
        rate = self._loop.continuous_rate(t, y)
        if isinstance(rate, _core.Ending):
            raise _Stopped(rate)
        return rate

    def jacobian(self, t: float, y: Array) -> Array:
        """With the gain frozen, so that it takes one Riccati solve instead of n."""
        self.rate(t, y)
        x, u, gain = y[: self._n], self._controller.input(), self._controller.gain()
        assert u is not None
        assert gain is not None
        point, n = np.concatenate([x, u]), self._n
        base = self._loop.open_rate(t, x, u)
        slopes = np.empty((n, point.size))
        inputs = np.abs(gain) @ self.typical
        typical = np.concatenate([self.typical[:n], np.where(inputs > 0, inputs, 1.0)])
        for i, step in enumerate(1e-7 * np.maximum(np.abs(point), 1e-3 * typical)):
            moved = point.copy()
            moved[i] += step
            slopes[:, i] = (self._loop.open_rate(t, moved[:n], moved[n:]) - base) / step
        jacobian = np.zeros((y.size, y.size))
        jacobian[:n, :n] = slopes[:, :n]
        free = np.asarray(self._controller.excess()) == 0
        jacobian[:n, : gain.shape[1]] -= slopes[:, n:][:, free] @ gain[free]
        return jacobian


def _typical_states(loop: _core.Loop, x0: Array) -> tuple[Array, float]:
    """An ordinary size for each of (x, ξ), in its own unit, and the root of the cost of that."""
    sizes, whole = loop.scales(), loop.scale() or 1e-3
    own = np.abs(x0) * sizes[: x0.size]
    # A light state beside a heavy one still keeps its digits.
    level = max(own[own > 0].min(initial=whole), 1e-6 * whole)
    return level / np.where(sizes > 0, sizes, level), whole


def integrate(
    loop: _core.Loop,
    controller: _core.Controller,
    x0: Array,
    times: Array,
    storage: list[Array],
    *,
    quadratures: int,
    tolerance: float,
    max_step: float,
    tick: Callable[[int], None] | None,
) -> tuple[Array, _core.Ending | Ending | None]:
    """Fill `storage` at `times`. Returns the quadratures at the times reached, and any ending."""
    from scipy.integrate import LSODA

    x, u, running, integral, p, target, feedforward, *_ = storage
    n, order = x0.size, x0.size + integral.shape[1]
    closed = _ClosedLoop(loop, controller, n)
    integrals = np.empty((len(times), quadratures))
    done = 0

    def record(y: Array) -> None:
        nonlocal done
        running[done] = closed.rate(times[done], y)[order]
        x[done], integral[done], integrals[done] = y[:n], y[n:order], y[order:]
        u[done] = controller.input()
        if target.shape[1] and (goal := controller.target()):
            target[done], held = goal
            feedforward[done] = held[: feedforward.shape[1]]
        if p.shape[1]:
            p[done] = np.ravel(controller.p())  # type: ignore[arg-type]
        done += 1

    def follow(solver: LSODA) -> None:
        idle = 0
        while done < len(times):
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "lsoda")  # its status is reported below
                solver.step()
            idle += 1
            if solver.status == "failed" or idle > _MAX_STEPS_BETWEEN_REPORTS:
                # To give up after much growth is to have met a blow-up in finite time.
                raise _Stopped(Ending(loop.has_run_away(solver.y[:n]), solver.t, solver.y[:n]))
            if times[done] <= solver.t:
                interpolant, idle = solver.dense_output(), 0
                while done < len(times) and times[done] <= solver.t:
                    record(interpolant(times[done]))
            if tick is not None:
                tick(done - 1)

    loop.start(x0, times[-1])
    y0 = np.concatenate([x0, np.zeros(order - n + quadratures)])
    try:
        record(y0)
        closed.typical, whole = _typical_states(loop, x0)
        cost = running[0, 0] * times[1] if running[0, 0] > 0 else whole**2
        scales = np.concatenate([1e-2 * closed.typical, np.full(quadratures, cost)])
        rtol = max(tolerance, 1e-13)
        with _ONE_AT_A_TIME:
            follow(LSODA(
                closed.rate, 0.0, y0, times[-1], max_step=max_step, rtol=rtol,
                atol=np.maximum(rtol * scales, 1e-290), jac=closed.jacobian,
            ))  # fmt: skip
    except _Stopped as stop:
        return integrals[:done], stop.ending
    return integrals, None
