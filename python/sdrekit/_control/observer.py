"""The observer, for a user's own loop."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, Self

from scipy.linalg import LinAlgWarning

from .._equations.low_rank import UNSETTLED, LowRank
from .._plants.parameters import require_declared
from .._plants.problem import Problem, model_of
from .._settings.outputs import function_outputs, matrix_outputs
from .._settings.sensing import Sensing
from .._support import _core
from .._support.arrays import Array, MatrixLike, as_number, as_vector
from .._support.errors import INEXACT, solver_error, warn
from .stats import Stats


class Observer:
    """The SDRE filter, which estimates x from y = C(x)x: `estimate = observer(y, u, t)`.

    The model predicts, and the gain of the dual Riccati equation at the last estimate corrects.
    That gain is warm-started, and certified to make the frozen error decay. On a linear plant this
    is the steady Kalman filter. Where f(0) is not 0, the gain is that of the Jacobians at the
    estimate, as in the extended Kalman filter. An observer serves one thread at a time.

    Args:
        problem: The model: continuous, a map, or sampled. Its Q and R are not used.
        C: A row per output. It, W and V may be functions of x, like the problem's matrices.
        W: The process noise, which adds to ẋ or x⁺; a scalar is that multiple of I.
            `LowRank(G.T)` stands for GGᵀ, with a column of G for each source of noise.
        V: The noise of the outputs. For a map both are covariances per sample. Otherwise they are
            spectral densities, so readings of variance σ² every h have V = σ²h.
        x0: The first estimate.
        tol: As for `Controller`; so is `on_failure`.
        method: `"newton-kleinman"`, or `"low-rank"` for a large sparse plant whose W is a
            `LowRank`. That forms no n×n matrix, and checks stability without a proof. `"auto"`
            takes it for such a plant with over 250 states.
    """

    _sensing: Sensing
    _filter: _core.Observer

    def __init__(
        self,
        problem: Problem,
        C: MatrixLike | Callable[..., MatrixLike],
        W: MatrixLike | LowRank | Callable[..., MatrixLike],
        V: MatrixLike | Callable[..., MatrixLike],
        x0: MatrixLike,
        *,
        tol: float = 1e-8,
        on_failure: str = "raise",
        method: str = "auto",
    ) -> None:
        model = model_of(problem)
        start = model.state("x0", x0)
        outputs = matrix_outputs(model, C, start, V)
        self.__setstate__(
            {"sensing": Sensing.checked(model, outputs, W, V, start, tol, on_failure, method)}
        )

    @classmethod
    def from_function(
        cls,
        problem: Problem,
        h: Callable[..., MatrixLike],
        W: MatrixLike | LowRank | Callable[..., MatrixLike],
        V: MatrixLike | Callable[..., MatrixLike],
        x0: MatrixLike,
        *,
        angles: Sequence[int | str] | None = None,
        tol: float = 1e-8,
        on_failure: str = "raise",
        method: str = "auto",
    ) -> Self:
        """The observer for y = h(x), with the gain of the Jacobians at the estimate.

        Args:
            problem: As for `Observer`; so are the arguments that are not listed.
            h: A Python function or a CasADi `Function`. It may take `t` and parameters after x.
            angles: The states, by index or name, that are angles in radians. A reading that is
                linear in them, and depends on no other state, may be off by whole turns, as
                that of a compass is.
        """
        model, observer = model_of(problem), cls.__new__(cls)
        start = model.state("x0", x0)
        outputs = function_outputs(model, h, start, angles)
        observer.__setstate__(
            {"sensing": Sensing.checked(model, outputs, W, V, start, tol, on_failure, method)}
        )
        return observer

    def __call__(self, y: MatrixLike, u: MatrixLike | None = None, t: float | None = None) -> Array:
        """The estimate at the time t, given y there.

        The first call sets the time, and uses u only if there is no gain without it. In continuous
        time it returns x0.

        Args:
            y: The outputs.
            u: The input that was held since the last call. A plant that has none needs none.
            t: The time, which must not fall. In discrete time it may be left out, and then each
                call is one sample; or it may skip samples that were missed.

        Raises:
            SolverError: There is no gain at the new estimate, as when detectability is lost. The
                observer stays as it was.
        """
        time = t if isinstance(t, float) and math.isfinite(t) else self._time(t)
        sensing = self._sensing
        result = None if sensing.model.lacks == "input" else self._filter.step(y, u, time)
        if result is None:
            held = sensing.model.input(u, sensing.inputs)
            result = self._filter.step(as_vector("y", y, sensing.outputs.count), held, time)
        if isinstance(result, tuple):
            self._report(result[0], result[1], None if t is None else time)
            return result[1]
        return result  # type: ignore[return-value]

    @property
    def L(self) -> Array:
        """The gain at the last estimate, or at x0 before any call.

        In continuous time it is PCᵀV⁻¹. In discrete time it is the **filter's** gain
        PCᵀ(CPCᵀ + V)⁻¹, which corrects a prediction by the y of the same time. The predictor's gain
        is A times that.
        """
        return self._solved()[2].T

    @property
    def P(self) -> Array:
        """The Riccati solution there: the error's covariance, in discrete time before y is used."""
        self._sensing.require("P")
        return self._solved()[3]

    @property
    def method(self) -> str:
        """The method in use, which is never `"auto"`."""
        return self._sensing.method

    @property
    def stats(self) -> Stats:
        """Counts of the work since construction, unpickling or `reset`."""
        return Stats(*self._filter.stats())

    def set_parameters(self, /, **values: MatrixLike) -> None:
        """As for `Controller`."""
        layout = self._sensing.model.context.parameters
        require_declared(values, layout)
        updated = layout.updated(self._sensing.values, values)
        self._filter.set_parameters(updated)
        self._sensing = dataclasses.replace(self._sensing, values=updated)

    def reset(self) -> None:
        """Go back to x0, and forget the time and the counts."""
        self._filter.reset()

    def __repr__(self) -> str:
        return f"Observer({self._sensing.model!r}, outputs={self._sensing.outputs.count})"

    def __getstate__(self) -> dict[str, Any]:
        return {"sensing": self._sensing, "memory": self._filter.memory()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._sensing = state["sensing"]
        self._filter = self._sensing.build(self._sensing.values)
        if "memory" in state:
            self._filter.restore(*state["memory"])

    def _time(self, t: object) -> float:
        if t is not None:
            return as_number("t", t)
        if self._sensing.model.sample_time is None:
            raise TypeError("in continuous time an observer needs t: call observer(y, u, t)")
        return math.nan  # the next sample

    def _solved(self) -> tuple[Array, Array, Array, Array, Array, Array, float, bool]:
        if not (memory := self._filter.memory())[-1]:
            self._report(self._filter.prepare(), memory[0], None)
            memory = self._filter.memory()
        return memory

    def _report(self, outcome: _core.Outcome, estimate: Array, t: float | None) -> None:
        if not outcome.has_result:
            names = self._sensing.model.context.state_names
            raise solver_error(outcome, x=estimate, t=t, names=names)
        if outcome.status == "uncertified":
            warn(f"the observer's gain L may not stabilise: {UNSETTLED}", LinAlgWarning)
        if outcome.status == "inexact":
            warn(f"the observer's gain L is stabilising, but {INEXACT}", LinAlgWarning)


def sensing_of(observer: object, n: int, m: int) -> Sensing:
    """The check of `simulate`'s argument."""
    if not isinstance(observer, Observer):
        raise TypeError(f"observer must be a sdrekit.Observer, got {type(observer).__name__}")
    sensing = observer._sensing  # noqa: SLF001
    if (sensing.x0.size, sensing.inputs) != (n, m):
        raise ValueError(f"observer must have {n} states and {m} inputs, got {observer!r}")
    return sensing
