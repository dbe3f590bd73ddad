"""A plant in the coordinates e = x − x* and v = u − u* of an operating point."""

from typing import Any

import numpy as np

from .._support import _core
from .._support.arrays import Array
from .._support.sparse import as_dense
from .coefficients import shape_of
from .derivatives import GivenDerivative, with_derivative
from .factorised import Factorised
from .forms import Combination, Composite, Form, Shape, build_careful, build_function
from .general import FactorisedRate, split_rate
from .model import Model
from .recording.record import include, record, variables

# From this many states on, the n derivatives of a dense A(x) would take seconds.
_SPARSE_ORDER = 500


class Shifted(Combination):
    """M(x* + e), with u* as the input that is held."""

    def __init__(
        self,
        inner: Form,
        state: Array,
        held: Array,
        shape: Shape,
        derivative: GivenDerivative | None = None,
    ) -> None:
        super().__init__(inner, n=state.size)
        self._inner, self._state, self._held, self._derivative = inner, state, held, derivative
        self.shape, self.native = shape, inner.native and derivative is None

    def _place(self, part: _core.MatrixFunction) -> _core.MatrixFunction:
        return _core.shifted(part, self._state, self._held)

    def _terms(self, name: str, n: int, shape: Shape) -> list[tuple[str, Any, int, Shape]]:
        return [(name, self._inner, n, shape)]

    def _join(self, n: int, *graphs: _core.Expression) -> _core.Expression:
        return record(
            lambda trace: include(trace, graphs[0], variables(trace, "state", n) + self._state)
        )

    def _build(self, name: str, n: int, shape: Shape) -> _core.MatrixFunction:
        function = build_function(name, self._inner, n, shape)
        if self._derivative is not None:
            function = with_derivative(name, function, self._derivative, n, shape)
        return self._place(function)

    def _build_careful(self, name: str, n: int, shape: Shape) -> _core.MatrixFunction | None:
        careful = build_careful(name, self._inner, n, shape)
        return careful and self._place(careful)


class _HeldRate(Combination):
    """f(x) + B(x)u* − offset. The core takes u* from the `Shifted` that wraps it."""

    def __init__(self, drift: Form, b: Any, held: Array, offset: Array) -> None:
        super().__init__(drift, b)
        self._drift, self._b, self._held, self._offset = drift, b, held, offset
        self._b_shape = offset.size, held.size

    def _build(self, name: str, n: int, shape: Shape) -> _core.MatrixFunction:
        rate = _core.forced(
            build_function(name, self._drift, n, shape),
            build_function("B(x)", self._b, n, self._b_shape),
        )
        return _core.perturbed(rate, _core.constant("the offset", self._offset), -1.0)

    def _build_careful(self, name: str, n: int, shape: Shape) -> _core.MatrixFunction:
        return self._build(name, n, shape)

    def _terms(self, name: str, n: int, shape: Shape) -> list[tuple[str, Any, int, Shape]]:
        return [(name, self._drift, n, shape), ("B", self._b, n, self._b_shape)]

    def _join(self, n: int, *graphs: _core.Expression) -> _core.Expression:
        f, b = graphs
        return record(
            lambda trace: include(trace, f) + include(trace, b) @ self._held[:, None] - self._offset
        )


class _HeldJacobian(Composite):
    """The Jacobian of that, from a given one of f."""

    def __init__(self, jacobian: Form, b: Any, m: int) -> None:
        super().__init__(jacobian, b)
        self._jacobian, self._b, self._m = jacobian, b, m

    def _build(self, name: str, n: int, shape: Shape) -> _core.MatrixFunction:
        return _core.forced_jacobian(
            build_function(name, self._jacobian, n, shape),
            build_function("B(x)", self._b, n, (n, self._m)),
        )


class _FormAbout(Composite):
    """The A(e) that a controller with this set-point makes of a given A(x)."""

    _why_no_formula = "comes from about(); export the problem as it was given, with setpoint="

    def __init__(self, model: Model, state: Array, m: int) -> None:
        super().__init__(model.A, model.B, n=state.size)
        self._model, self._state, self._m = model, state, m
        self.shape, self._context, self.native = (
            (state.size, state.size),
            model.context,
            model.native,
        )

    def _build(self, name: str, n: int, shape: Shape) -> _core.MatrixFunction:
        return _core.form_about(*_plant_and_target(self._model, self._state, self._m))


def _plant_and_target(model: Model, state: Array, m: int) -> tuple[_core.Plant, _core.TargetSpec]:
    target = _core.target_spec(_core.constant("setpoint", state[:, None]), None)
    target.is_volatile = not model.native
    return model.plant(state.size, m, about=True), target


def _resting_at_zero(drift: Form, b: Any, point: Array, held: Array, n: int) -> Shifted:
    def rate(offset: Array) -> Shifted:
        return Shifted(_HeldRate(drift, b, held, offset), point, held, (n, 1))

    # What is left at e = 0 is round-off or, for a map, the state itself.
    return rate(rate(np.zeros((n, 1)))(np.zeros(point.size)))


def _shift_drift(model: Model, state: Array, held: Array) -> Factorised:
    n, m, form = state.size, held.size, model.A
    b = model.B if callable(model.B) else as_dense("B", model.constant("B", n, m))
    b = b if held.any() else np.zeros((n, m))
    drift = _resting_at_zero(form.drift, b, state, held, n)
    jacobian = form.jacobian and Shifted(_HeldJacobian(form.jacobian, b, m), state, held, (n, n))
    return Factorised(drift, n, model.context, form.form, jacobian)


def _shift_rate(form: FactorisedRate, state: Array, held: Array) -> dict[str, Any]:
    """A and B, for a plant given by f(x, u)."""
    n, point = state.size, np.concatenate([state, held])
    joint = _resting_at_zero(form.drift.joint, np.zeros((n, 1)), point, np.zeros(1), n)
    return dict(zip("AB", split_rate(joint, n, held.size, form.form), strict=True))


def shift_matrices(model: Model, state: Array, m: int) -> dict[str, Any]:
    """Those of A, B, Q and R that change. Raises ValueError unless the state is an equilibrium."""
    n, is_of_f = state.size, isinstance(model.A, Factorised)
    is_large = n >= _SPARSE_ORDER and not (is_of_f or model.is_map)
    state, held = _core.place_target(*_plant_and_target(model, state, m), is_large)
    if not state.any() and not held.any():
        return {}
    shifted: dict[str, Any] = {
        name: Shifted(
            getattr(model, name), state, held, shape_of(name, n, m), model.derivatives.get(name)
        )
        for name in "BQR"
        if name in model.varying
    }
    if isinstance(model.A, FactorisedRate):
        shifted |= _shift_rate(model.A, state, held)
    elif is_of_f:
        shifted["A"] = _shift_drift(model, state, held)
    elif "A" in model.varying or "B" in model.varying:
        shifted["A"] = _FormAbout(model, state, m)
    return shifted
