"""A problem as the layers below the public interface use it."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .._equations.low_rank import LowRank, expand
from .._support import _core
from .._support.arrays import Array, as_list, as_real, as_vector, fit_columns, fit_vector
from .._support.memory import require_riccati_memory
from .._support.sparse import (
    Sparse,
    as_dense,
    build_sparse_constant,
    stays_sparse,
    to_sparse,
)
from .callback import explain_state_length
from .coefficients import NAMES, Sizes, clean_coefficient, shape_of
from .derivatives import GivenDerivative, with_derivative
from .factorised import Factorised, Origin
from .forms import ask, build_function, fit_matrix, fit_symmetric, is_native, paths_of, uses_time
from .general import FactorisedRate
from .parameters import Context
from .perturbed import Perturbed
from .user_function import CHECKED

Schedule = Sequence[tuple[_core.MatrixFunction, int]]
"""Functions of t, each with the place in the vector of parameters that it writes."""


@dataclasses.dataclass(frozen=True, eq=False)
class Model:
    """The checked parts of a `Problem`. Each user builds its own objects of the core from them."""

    A: Any
    B: Any
    Q: Any
    R: Any
    stiff: Array | Sparse | None
    mass: Sparse | None
    grid: tuple[int, int] | None
    n: int | None
    m: int | None
    derivatives: Mapping[str, GivenDerivative]
    context: Context
    varying: str
    """Those of A, B, Q and R that depend on more than the parameters."""
    sample_time: float | None = None
    is_map: bool = False
    """Else a plant with a sample time is continuous, and its input is held."""
    quaternions: tuple[int, ...] = ()
    lacks: str = ""
    """What a controller would need, where the problem is only for observers."""
    had_mass: bool = False
    """Whether it comes from a problem whose mass has been divided out."""

    def __repr__(self) -> str:
        kind = f"state-dependent {', '.join(self.varying)}" if self.varying else "constant"
        path = ", native" if self.native else ", recorded" if self.is_checked else ""
        if self.sample_time is not None:
            path += (
                f", {'a map' if self.is_map else 'sampled'} with sample_time={self.sample_time:g}"
            )
        m = 0 if self.lacks == "input" else self.m
        return f"Problem(n={self.n}, m={m}, {kind}{path})"

    @property
    def native(self) -> bool:
        return not self.derivatives and all(is_native(getattr(self, name)) for name in NAMES)

    @property
    def paths(self) -> dict[str, str]:
        found = (paths_of(name, getattr(self, name)) for name in NAMES)
        return {name: path for paths in found for name, path in paths.items()}

    @property
    def is_checked(self) -> bool:
        """Whether some function runs as a recording that each step compares with it."""
        return CHECKED in self.paths.values()

    @property
    def uses_time(self) -> bool:
        return any(uses_time(getattr(self, name)) for name in NAMES)

    @property
    def is_affine(self) -> bool:
        return not isinstance(self.A, FactorisedRate) or self.A.drift.structure.is_affine

    @property
    def own_limits(self) -> tuple[Array, Array] | None:
        """Those to which the plant itself clips its input."""
        form = self.A
        while isinstance(form, Perturbed):
            form = form.base
        return form.drift.structure.limits if isinstance(form, FactorisedRate) else None

    @property
    def features(self) -> set[str]:
        """In the words of the core's table of what works with what."""
        is_of_f = isinstance(self.A, Factorised)
        features = {
            "an A(x) that is found from f": is_of_f,
            "form='secant'": is_of_f and self.A.is_secant,
            "an f that is not affine in u, or is not recorded": not self.is_affine,
            "quaternions": bool(self.quaternions),
            "discrete time": self.sample_time is not None,
            "a B that varies": "B" in self.varying,
            "a Q that varies": "Q" in self.varying,
            "an R that varies": "R" in self.varying,
        }
        return set(filter(features.get, features))

    def require(self, *uses: str) -> None:
        """For any use but an observer's."""
        if self.lacks:
            raise ValueError(f"problem has no {self.lacks}, so only an observer can take it")
        if conflict := _core.find_conflict({*self.features, *uses}):
            raise ValueError(conflict)

    def rest_state(self, n: int) -> Array:
        """The origin, with no rotation in each quaternion."""
        state = np.zeros(n)
        state[list(self.quaternions)] = 1.0
        return state

    def normalised(self, x: Array) -> Array:
        """A state, or one per row, with quaternions of unit length."""
        result = x.copy()
        for i in self.quaternions:
            result[..., i : i + 4] /= np.linalg.norm(x[..., i : i + 4], axis=-1, keepdims=True)
        return result

    def require_continuous(self, what: str) -> None:
        if self.sample_time is not None:
            raise ValueError(
                f"{what} is not available in discrete time, and problem has "
                f"sample_time={self.sample_time:g}"
            )

    def require_autonomous(self) -> None:
        self.require("the analysis")
        if self.uses_time:
            raise ValueError(
                "problem must not depend on t: the HJB analysis is of a plant and a cost that stay "
                "as they are. Declare the time as a parameter to analyse one instant"
            )

    def origin(self, n: int, values: Array | None = None) -> Origin:
        if self.quaternions:
            return Origin.MOVES
        return self.A.origin(n, values) if isinstance(self.A, Factorised) else Origin.RESTS

    def state(self, name: str, x: object) -> Array:
        state = as_real(name, x)
        fits_columns = isinstance(self.B, np.ndarray) and self.n != state.size == self.m
        if fits_columns and callable(self.A) and state.size > 1:
            raise ValueError(
                f"{name} must have length {self.n}, as B has shape {self.B.shape}, got length "
                f"{state.size}. If B is transposed, pass B.T: a row is a state"
            )
        if (names := self.context.state_names) and state.size != len(names):
            raise ValueError(
                f"{name} must have length {len(names)}, for {', '.join(names)}, "
                f"got shape {state.shape}"
            )
        state = fit_vector(name, state, self.n)
        if zero := [i for i in self.quaternions if not state[i : i + 4].any()]:
            raise ValueError(
                f"{name} must have a quaternion at index {zero[0]}, got zeros; no rotation is "
                "(1, 0, 0, 0)"
            )
        return state

    def input(self, u: object, m: int) -> Array:
        """The core gives a plant with no input one that does nothing."""
        if self.lacks == "input":
            if u is not None and np.any(as_list(u)):
                raise ValueError(f"u must be left out, since the plant has no input, got {u!r}")
            return np.zeros(m)
        if u is None:
            raise TypeError(f"u is needed, since the plant has {m} input{'s' * (m > 1)}")
        return as_vector("u", u, m)

    def sizes(self, x: Array, *, sparse: bool = False) -> tuple[int, int]:
        """n and m; where no matrix shows m, B is asked at x. Unless `sparse`, P must fit."""
        n, m = x.size, self.m
        if m is None:
            try:
                b = ask(self.B, x.copy())
            except (IndexError, ValueError) as error:
                explain_state_length("B(x)", error, x)
                raise
            if not stays_sparse(b):
                b = fit_columns("B(x)", as_real("B(x)", b, finite=False), n)
            m = b.shape[1]
        if not sparse:
            self.require_dense_memory(n, m)
        return n, m

    def require_dense_memory(self, n: int, m: int) -> None:
        is_of_f = isinstance(self.A, Factorised)
        advice = (
            ""
            if is_of_f or self.sample_time
            else ". For a sparse plant, method='auto' needs no dense P"
        )
        require_riccati_memory(n, m, advice)

    def constant(self, name: str, n: int, m: int) -> Any:
        """Cleaned again, for a scalar weight whose size was open."""
        return clean_coefficient(name, getattr(self, name), Sizes(n, m))

    def function(self, name: str, n: int, m: int) -> _core.MatrixFunction:
        """As it was given, with no regard to the mass."""
        value, shape = getattr(self, name), shape_of(name, n, m)
        if not callable(value):
            value = self.constant(name, n, m)
            value = expand(value) if isinstance(value, LowRank) else value
            if isinstance(value, np.ndarray):
                return _core.constant(name, value)
            return build_sparse_constant(name, value)
        fit = fit_symmetric if name in "QR" else fit_matrix
        return self._with_derivative(name, build_function(f"{name}(x)", value, n, shape, fit), n, m)

    def _divided(self, function: _core.MatrixFunction) -> _core.MatrixFunction:
        """For the plant ẋ = E⁻¹A(x)x + E⁻¹B(x)u."""
        return function if self.mass is None else _core.with_mass(function, self.mass)

    def dense_stiff(self) -> Array | Sparse | None:
        """Likewise."""
        if self.mass is None or self.stiff is None:
            return self.stiff
        stiff = self._divided(build_sparse_constant("stiff", to_sparse(self.stiff)))
        return stiff(np.zeros(self.mass.shape[0]), self.context.conditions())

    def sparse_value(self, name: str, x: Array, m: int) -> Sparse:
        return to_sparse(self.function(name, x.size, m).sparse(x, self.context.conditions()))

    def _with_derivative(
        self, name: str, function: _core.MatrixFunction, n: int, m: int
    ) -> _core.MatrixFunction:
        if name not in self.derivatives:
            return function
        return with_derivative(
            f"{name}(x)", function, self.derivatives[name], n, shape_of(name, n, m)
        )

    def plant(
        self,
        n: int,
        m: int,
        values: Array | None = None,
        schedule: Schedule = (),
        *,
        about: bool = False,
        outputs: Array | None = None,
    ) -> _core.Plant:
        """`about` asks for the form about a target, which only a plant given by f has.

        `outputs` stand for the Q of a sparse plant.
        """
        layers = [self.A]
        while isinstance(layers[-1], Perturbed):
            layers.append(layers[-1].base)
        drift = centred = None
        if isinstance(form := layers.pop(), Factorised):
            b = self.B if callable(self.B) else as_dense("B", self.constant("B", n, m))
            a, drift, b, *rest = form.build_parts(n, b, m, about=about)
            centred = rest[0] if about else None
            for layer in reversed(layers):
                a = layer.build_on(a, "A(x)", n)
            a, b = self._with_derivative("A", a, n, m), self._with_derivative("B", b, n, m)
        else:
            a, b = self.function("A", n, m), self.function("B", n, m)
        if outputs is None:
            q = self.function("Q", n, m)
        else:
            q = build_sparse_constant("Q", to_sparse((n, n)))
        context = self.context
        plant = _core.plant(
            [a, b, q, self.function("R", n, m)],
            drift,
            centred,
            context.parameters.defaults if values is None else values,
            schedule,
            context.state_names or (),
            context.input_names or (),
        )
        plant.sample_time = self.sample_time or 0.0
        plant.rate = None if self.is_affine else drift
        if limits := self.own_limits:
            plant.lower, plant.upper = limits
        plant.set_quaternions(self.quaternions)
        if self.is_map:
            plant.make_map()
        if self.mass is not None:
            plant.set_mass(self.mass)
        if outputs is not None:
            plant.set_outputs(outputs.T)
        return plant

    def freezer(self, n: int, m: int, names: str = "ABQR") -> Callable[[Array], list[Array]]:
        """Gives those matrices at x and t = 0, as the controller that holds the origin has them."""
        if self.quaternions or not self.is_affine:
            plant, target = self.plant(n, m, about=True), self.origin_target(n)
            return lambda x: [_core.freeze_about(plant, target, x)[NAMES.index(k)] for k in names]
        functions = {name: self.function(name, n, m) for name in names}
        if self.origin(n) is not Origin.RESTS:
            functions["A"] = _core.form_about(self.plant(n, m, about=True), self.origin_target(n))
        solved = [self._divided(f) if name in "AB" else f for name, f in functions.items()]
        return lambda x: [function(x, self.context.conditions()) for function in solved]

    def at(self, x: Array) -> list[Array]:
        return self.freezer(*self.sizes(x))(x)

    def sized_by(self, states: Array) -> "Model":
        """With n and m known. B is asked at one state after another, since it may fail at some."""
        errors = []
        for state in states:
            try:
                n, m = self.sizes(state, sparse=True)
            except Exception as error:
                errors.append(error)
            else:
                return dataclasses.replace(self, n=n, m=m)
        raise errors[0]

    def origin_target(self, n: int, values: Array | None = None) -> _core.TargetSpec:
        """The target of a controller that is given none."""
        target = _core.target_spec(_core.constant("the origin", self.rest_state(n)[:, None]), None)
        target.is_lenient = self.origin(n, values) is Origin.NEARLY_RESTS
        target.advice = (
            ". Without a target, f(0) must be 0 or be held by an input: give setpoint= or "
            "trajectory="
        )
        return target
