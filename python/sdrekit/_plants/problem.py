"""The control problem: a plant and its running cost."""

from __future__ import annotations

import copy
import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from .._equations.low_rank import LowRank
from .._support import _core
from .._support.arrays import Array, MatrixLike, as_number, as_positive, frozen
from .._support.errors import import_extra, warn
from .._support.memory import require_riccati_memory
from .._support.sparse import SHOWN_SPARSE_ORDER, as_dense, as_square_matrix, is_sparse, to_sparse
from .binding import bind, bind_dynamics, shared_context
from .callback import is_outside_domain
from .coefficients import NAMES, as_grid, clean_coefficient, infer_sizes, with_named_sizes
from .derivatives import GivenDerivative
from .factorised import Factorised, Origin
from .forms import Adjustable, Form, Function, GraphForm, ask, is_native
from .general import split_rate
from .health import HealthReport, check_states
from .matrix_sum import (
    diagonal_polynomial,
    has_offset,
    parse_polynomial,
    polynomial_expression,
    polynomial_mean_jacobian,
    require_states,
)
from .model import Model
from .parameters import Context
from .perturbed import Perturbed
from .rates import Rates
from .shared_state import describe_shared_state
from .shifted import shift_matrices
from .sources.function import as_quaternions, bind_jacobian, bind_rate
from .sources.manipulator import manipulator_parts
from .sources.python_control import parts_of_system
from .user_function import RecordingError

Coefficient: TypeAlias = MatrixLike | Function


class _Shown:
    """One of a problem's matrices. It stays sparse inside, whichever way it is shown."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, problem: Problem, value: Any) -> None:
        vars(problem)[self._name] = value

    def __get__(self, problem: Problem | None, owner: type | None = None) -> Any:
        if problem is None:
            return self
        value = vars(problem)[self._name]
        if not is_sparse(value):
            return value
        is_large = (problem.n or 0) >= SHOWN_SPARSE_ORDER
        return value.copy() if is_large else frozen(as_dense(self._name, value))


class Problem:
    """The plant ẋ = A(x)x + B(x)u with the running cost xᵀQ(x)x + uᵀR(x)u.

    Each of A, B, Q and R is a matrix, a Python function of x, a `MatrixSum` or a compiled callback:
    a `numba.cfunc` or ctypes pointer `void f(double *x, double *out)` that writes every entry of
    the matrix, row by row. A scalar Q or R is that multiple of I, and a one-axis B is a column.

    After its own arguments, a function gets `t` and the parameters that it names, as in
    `def A(x, t, mass)`. An argument with a default that is no declared parameter is left alone.

    Args:
        A: n×n.
        B: n×m.
        Q: Symmetric, or `LowRank(C)`.
        R: Symmetric positive definite.
        stiff: The constant part of A, which the semi-implicit integrator and an observer treat
            implicitly.
        mass: A constant, invertible E, for the plant Eẋ = A(x)x + B(x)u.
        grid: The rows and columns of a field whose nodes are the states, for plots.
        derivatives: Exact derivatives by name, as in `{"A": dA}` with `dA(x)[i]` = ∂A/∂xᵢ. The HJB
            analysis uses them; without them it takes differences.
        n: The number of states, where no matrix shows it and a callback is compiled.
        m: The number of inputs, likewise.
        native: True records the Python functions once, so that none runs in the loop, or raises an
            error that names the line at fault. False never records. By default a function is
            recorded only where that cannot change a result.
        parameters: The first value of each named parameter: a number or an array.
        state_names: For plots, errors and saved files.
        input_names: Likewise.
        sample_time: Makes it the map x⁺ = A(x)x + B(x)u, whose cost is a sum over the samples. R
            may then be singular. To hold the input of a continuous plant, use `sampled`.

    Attributes:
        A: A read-only array, or a function of x; so are `B`, `Q` and `R`. From 10,000 states on,
            what was given as a sparse matrix or a scalar is a sparse copy.
        n: The number of states, or None if only an x can tell; `m` likewise.
    """

    A, B, Q, R, stiff, mass = (_Shown() for _ in range(6))
    _sample_time: float | None = None
    _is_map = False
    _quaternions: tuple[int, ...] = ()
    _lacks = ""
    _had_mass = False

    def __init__(
        self,
        A: Coefficient,
        B: Coefficient,
        Q: Coefficient | LowRank,
        R: Coefficient,
        stiff: MatrixLike | None = None,
        *,
        mass: MatrixLike | None = None,
        grid: tuple[int, int] | None = None,
        derivatives: Mapping[str, Function] | None = None,
        n: int | None = None,
        m: int | None = None,
        native: bool | None = None,
        parameters: Mapping[Any, MatrixLike] | None = None,
        state_names: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
        sample_time: float | None = None,
    ) -> None:
        given: dict[str, Any] = {"A": A, "B": B, "Q": Q, "R": R}
        context = shared_context(
            given, Context.checked(parameters, native, state_names, input_names)
        )
        adjustable = {k: value for k, value in given.items() if isinstance(value, Adjustable)}
        given |= {name: value.value for name, value in adjustable.items()}
        may_be_sparse = callable(given["A"]) or is_sparse(given["A"])
        sizes = infer_sizes(
            {**given, "stiff": stiff, "mass": mass}, n, m, may_be_sparse=may_be_sparse
        )
        sizes = with_named_sizes(sizes, context)
        self.n, self.m = sizes
        for name in NAMES:
            setattr(self, name, clean_coefficient(name, given[name], sizes))
        for name, constant in (("stiff", stiff), ("mass", mass)):
            matrix = None if constant is None else as_square_matrix(name, constant, self.n)
            setattr(self, name, frozen(matrix) if isinstance(matrix, np.ndarray) else matrix)
        if sample_time is not None:
            self._sample_time, self._is_map = as_positive("sample_time", sample_time), True
            if stiff is not None:
                raise ValueError(
                    "stiff is for a continuous plant, and sample_time makes this one a map. To "
                    "hold the input of a continuous plant, use problem.sampled(h)"
                )
        self._grid = as_grid(grid, self.n)
        self._context, self._rates = context, Rates()
        self._symbolic_A: Any = None
        self._bound = {name: (vars(self)[name], value.form) for name, value in adjustable.items()}
        """For each of A, B, Q and R: what the user sees, and the form that stands behind it."""
        self._derivatives: dict[str, GivenDerivative] = {}
        for name, derivative in dict(derivatives or {}).items():
            if not callable(given.get(name)) or not callable(derivative):
                raise ValueError(
                    "derivatives must map the name of a function among A, B, Q and R to a "
                    f"function, got {name!r}: {type(derivative).__name__}"
                )
            if not (context.native and is_native(self._form(name))):  # a graph has its own
                self._derivatives[name] = GivenDerivative(name, derivative, context)
        model = model_of(self)
        if self.n is not None and (context.native or isinstance(given["A"], Factorised)):
            self._record(model, self.n)

    def _record(self, model: Model, n: int) -> None:
        """Now, so that an error comes from the line that makes the problem."""
        if (not self._context.native and self.m is None) or n >= SHOWN_SPARSE_ORDER:
            return
        try:
            m = model.sizes(np.zeros(n))[1]
        except Exception as error:
            if is_outside_domain(error):
                return
            raise
        self.m = m
        model.plant(n, m)
        # A recording would freeze what is stored, and f is called far from the state of B.
        if fault := describe_shared_state([getattr(model, name) for name in NAMES], n):
            if self._context.native:
                raise RecordingError(f"native=True, but {fault}")
            warn(fault)

    def _form(self, name: str) -> Any:
        shown = vars(self)[name]
        if name not in self._bound or self._bound[name][0] is not shown:
            self._bound = {
                **self._bound,
                name: (shown, bind(name, shown, vars(self)["A"], self._context)),
            }
        return self._bound[name][1]

    @classmethod
    def _in_context(cls, context: Context, *args: Any, **options: Any) -> Problem:
        return cls(
            *args,
            **options,
            parameters=context.parameters,  # type: ignore[arg-type]
            native=context.native,
            state_names=context.state_names,
            input_names=context.input_names,
        )

    @classmethod
    def from_function(
        cls,
        f: Function,
        Q: Coefficient | None = None,
        R: Coefficient | None = None,
        *,
        quaternions: Sequence[int | str] = (),
        form: str = "mean-jacobian",
        jacobian: Function | None = None,
        stiff: MatrixLike | None = None,
        mass: MatrixLike | None = None,
        n: int | None = None,
        m: int | None = None,
        native: bool | None = None,
        parameters: Mapping[Any, MatrixLike] | None = None,
        state_names: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
        sample_time: float | None = None,
    ) -> Problem:
        """The problem for ẋ = f(x, u), or with `sample_time` for the map x⁺ = f(x, u).

        An f that is affine in u gives the control of `from_dynamics`. For any other, B depends on
        u, and the controller finds the input that equals its own feedback. If f clips an input,
        that range becomes a limit.

        Args:
            f: A Python function or a CasADi `Function`. It may take `t` and parameters after u. A
                plant with no input takes x alone.
            Q: As for `Problem`; so are the arguments that are not listed. A problem without Q and
                R serves only observers.
            quaternions: The first entry of each unit quaternion (w, x, y, z) among the states. Its
                error is the vector part of q*⁻¹ ⊗ q, the short way round, and w has no weight.
            form: As for `from_dynamics`.
            jacobian: ∂f/∂x as a function of x and u, for an f that cannot be recorded.
            n: The number of states, and `m` that of the inputs. Where no matrix or list of names
                shows them, they are the smallest with which f works.
        """
        context = Context.checked(parameters, native, state_names, input_names)
        sizes = infer_sizes({"Q": Q, "R": R, "stiff": stiff, "mass": mass}, n, m or None)
        signed = () if sample_time is None else quaternions
        joint, n, m = bind_rate(f, with_named_sizes(sizes, context), context, form, signed)
        options: dict[str, Any] = {"stiff": stiff, "mass": mass, "sample_time": sample_time}
        options["jacobian"] = bind_jacobian(jacobian, n, m, context)
        problem = problem_of_rate(joint, n, m, Q, R, context, form, **options)
        problem._quaternions = as_quaternions(quaternions, n, context.state_names)  # noqa: SLF001
        if problem.quaternions and mass is not None:
            raise ValueError(_core.find_conflict({"quaternions", "mass"}))
        return problem

    @classmethod
    def from_dynamics(
        cls,
        f: Function,
        B: Coefficient,
        Q: Coefficient,
        R: Coefficient,
        *,
        form: str = "mean-jacobian",
        jacobian: Function | None = None,
        stiff: MatrixLike | None = None,
        mass: MatrixLike | None = None,
        n: int | None = None,
        m: int | None = None,
        native: bool | None = None,
        parameters: Mapping[Any, MatrixLike] | None = None,
        state_names: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
        sample_time: float | None = None,
    ) -> Problem:
        """The problem for ẋ = f(x) + B(x)u, with an A(x) that has A(x)x = f(x) − f(0).

        The controller finds the input that holds its target, as against gravity, and factors the
        plant about that. With `sample_time`, f(x) + B(x)u is the next state, and with
        `mass` it is Eẋ.

        Args:
            f: A Python function or compiled callback.
            B: As for `Problem`; so are the arguments that are not listed.
            form: `"mean-jacobian"` is A(x) = ∫₀¹ Df(s·x) ds. `"secant"` takes n + 1 calls of f, and
                suits an f that cannot be recorded.
            jacobian: Df(x), for such an f too. It is compared with f, and a mismatch is warned
                about.
        """
        context = Context.checked(parameters, native, state_names, input_names)
        n = with_named_sizes(
            infer_sizes({"B": B, "Q": Q, "R": R, "stiff": stiff, "mass": mass}, n, m), context
        ).n
        A = bind_dynamics(f, jacobian, form, n, context)
        return cls._in_context(
            context, A, B, Q, R, stiff, mass=mass, n=n, m=m, sample_time=sample_time
        )

    @classmethod
    def from_manipulator(
        cls,
        M: Coefficient,
        C: Coefficient,
        g: Coefficient,
        Q: Coefficient,
        R: Coefficient,
        B: Coefficient | None = None,
        *,
        form: str = "mean-jacobian",
        n: int | None = None,
        native: bool | None = None,
        parameters: Mapping[Any, MatrixLike] | None = None,
        state_names: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
        sample_time: float | None = None,
    ) -> Problem:
        """As `from_dynamics`, for M(q)q̈ + C(q, q̇)q̇ + g(q) = B(q)u with x = (q, q̇).

        Args:
            M: The mass matrix: a constant, or a function of q.
            C: The Coriolis and damping matrix: a constant, or a function of q and q̇.
            g: Gravity and springs: a constant, or a function of q.
            Q: Over all of x. Q and R are as for `Problem`, and so are the keywords.
            B: A row per joint and a column per input, or a function of q. I by default.
            form: As for `from_dynamics`. `"secant"` suits terms that cannot be recorded.
            n: The number of states, twice that of the joints, where nothing else shows it.
            sample_time: These equations are continuous, so it stands for `.sampled(sample_time)`.
        """
        context = Context.checked(parameters, native, state_names, input_names)
        drift, input_matrix, joints = manipulator_parts({"M": M, "C": C, "g": g, "B": B}, context)
        n, m = with_named_sizes(infer_sizes({"Q": Q, "R": R}, n), context)
        n = n or 2 * (joints or (m if B is None else 0) or 0) or None
        if n is not None and not callable(B):
            m = ask(input_matrix, np.zeros(n)).shape[1]
        A = Factorised(drift, n, context, form)
        problem = cls._in_context(context, A, input_matrix, Q, R, n=n, m=m)
        return problem if sample_time is None else problem.sampled(sample_time)

    @classmethod
    def from_symbolic(
        cls,
        f: Any,
        B: Any,
        Q: Any,
        R: Any,
        states: Sequence[Any],
        *,
        time: Any = None,
        stiff: MatrixLike | None = None,
        mass: MatrixLike | None = None,
        native: bool | None = None,
        parameters: Mapping[Any, MatrixLike] | None = None,
        state_names: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
        sample_time: float | None = None,
    ) -> Problem:
        """As `from_dynamics`, from SymPy expressions, which the core evaluates by itself.

        Removable singularities such as sin(x)/x take their limits. Needs the `symbolic` extra.

        Args:
            f: One expression per state.
            B: Numbers or expressions; so are Q and R.
            states: The symbols of the states, in order.
            time: The symbol of the time, if there is one.
            parameters: A value for every other symbol, by symbol or by name.
        """
        import_extra("sympy", "symbolic")
        from .sources.readable import readable_form  # these need SymPy
        from .sources.symbolic import Reader
        from .sources.symbolic_form import symbolic_form

        context = Context.checked(parameters, native, state_names, input_names)
        reader = Reader(states, time, context)
        drift, n = reader.drift(f), len(reader.states)
        b = reader.coefficient("B", B, n)
        m = infer_sizes({"B": b.value if isinstance(b, Adjustable) else b}, n).m
        q, r = reader.coefficient("Q", Q, n), reader.coefficient("R", R, m or 1)
        A = Factorised(symbolic_form("f", drift), n, context)
        problem = cls._in_context(context, A, b, q, r, stiff, mass=mass, sample_time=sample_time)
        problem._symbolic_A = functools.partial(readable_form, drift)  # noqa: SLF001
        return problem

    @classmethod
    def from_polynomial(
        cls,
        terms: Iterable[tuple[int, float, Mapping[int, int]]],
        B: Coefficient,
        Q: Coefficient,
        R: Coefficient,
        *,
        stiff: MatrixLike | None = None,
        **options: Any,
    ) -> Problem:
        """As `from_dynamics`, in native form, for a polynomial f.

        Args:
            terms: Triples (row, coefficient, monomial): `(1, -0.5, {0: 2, 1: 1})` adds
                −0.5 x[0]² x[1] to ẋ[1].
            **options: The other keywords of `Problem`, such as `mass` and `sample_time`.
        """
        parsed = parse_polynomial(terms)
        n = infer_sizes({"B": B, "Q": Q, "R": R, "stiff": stiff}, may_be_sparse=True).n
        if n is None:
            n = 1 + max((max([row, *dict(powers)]) for row, _, powers in parsed), default=0)
            infer_sizes({}, n, may_be_sparse=True)
        require_states(parsed, n)
        if not has_offset(parsed, n):
            return cls(polynomial_mean_jacobian(parsed, n), B, Q, R, stiff, **options)
        require_riccati_memory(n, 1)
        drift = GraphForm(polynomial_expression(parsed, n), n, Context())
        return cls(Factorised(drift, n, Context()), B, Q, R, stiff, **options)

    @classmethod
    def from_reaction_diffusion(
        cls,
        diffusion: MatrixLike,
        reaction: Sequence[MatrixLike],
        B: Coefficient,
        Q: Coefficient | LowRank,
        R: Coefficient,
        **options: Any,
    ) -> Problem:
        """The native problem with A(x) = diffusion + diag(c₀ + c₁x + c₂x² + …).

        Args:
            diffusion: Any constant matrix. In continuous time it is also the `stiff` part.
            reaction: c₀, c₁, …, each a number or one number per state.
            **options: As for `from_polynomial`.
        """
        infer_sizes({"A": diffusion}, may_be_sparse=is_sparse(diffusion))
        linear = as_square_matrix("diffusion", diffusion)
        stiff = linear if options.get("sample_time") is None else None
        return cls(diagonal_polynomial(linear, reaction), B, Q, R, stiff, **options)

    @classmethod
    def from_control(
        cls,
        system: Any,
        Q: Coefficient,
        R: Coefficient,
        *,
        native: bool | None = None,
        parameters: Mapping[Any, MatrixLike] | None = None,
        state_names: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
    ) -> Problem:
        """The problem for a python-control `StateSpace` or `nlsys`.

        A nonlinear system is taken as `from_function` takes f(x, u, t). It gets `parameters` among
        its `params`. A discrete system gives a map, with a `sample_time` of 1 if its `dt` is True.
        The names of its states and inputs carry over. Needs the `control` extra.
        """
        context = Context.checked(parameters, native, state_names, input_names)
        context, A, B = parts_of_system(system, context)
        sample_time = float(system.dt) if system.isdtime(strict=True) else None
        return cls._in_context(
            context, A, B, Q, R, n=system.nstates, m=system.ninputs, sample_time=sample_time
        )

    def sampled(self, h: float) -> Problem:
        """This continuous problem, for a controller that holds its input for the time h.

        At each sample, the frozen plant and its cost are discretised exactly, cross term included.
        A, B, Q and R stay those of the continuous plant, which `simulate` follows between samples.
        """
        if self._is_map:
            raise ValueError("sampled needs a continuous plant, and this problem is a map already")
        other = copy.copy(self)
        other._sample_time = as_positive("h", h)  # noqa: SLF001
        return other

    @property
    def sample_time(self) -> float | None:
        """That of a map or of a sampled plant; None in continuous time."""
        return self._sample_time

    @property
    def paths(self) -> dict[str, str]:
        """How each function is evaluated and, if that is in Python, why."""
        return model_of(self).paths

    @property
    def parameters(self) -> dict[str, Any]:
        """A copy of the first value of each parameter."""
        layout = self._context.parameters
        return {name: layout.pick(name, layout.defaults) for name in layout.places}

    @property
    def state_names(self) -> tuple[str, ...] | None:
        """As they were given."""
        return self._context.state_names

    @property
    def input_names(self) -> tuple[str, ...] | None:
        """As they were given."""
        return self._context.input_names

    @property
    def quaternions(self) -> tuple[int, ...]:
        """The index of the first entry of each."""
        return self._quaternions

    @property
    def symbolic_A(self) -> Any:
        """A(x) as a SymPy matrix, for a problem from `from_symbolic`; made when first read."""
        if isinstance(self._symbolic_A, functools.partial):
            self._symbolic_A = self._symbolic_A()
        return self._symbolic_A

    @symbolic_A.setter
    def symbolic_A(self, value: Any) -> None:
        self._symbolic_A = value

    def rate(self, x: MatrixLike, u: MatrixLike | None = None, t: float = 0.0) -> Array:
        """ẋ, or a map's next state, with the first values of the parameters.

        Args:
            x: The state.
            u: The input. A plant that has none needs none.
            t: The time.
        """
        model = model_of(self)
        state = model.state("x", x)
        m = model.sizes(state, sparse=True)[1]
        return self._rates.evaluate(model, state, model.input(u, m), as_number("t", t))

    def about(self, setpoint: MatrixLike) -> Problem:
        """The same plant in e = x − x* and v = u − u*, where the input u* holds the state x*.

        Its origin is that operating point, so `linearised`, `check` and the analysis work there.
        Its control at e is that of `Controller(problem, setpoint=x*)` at x* + e, less u*.
        u* is found once, at t = 0 and with the first parameters. Where the input that holds x*
        changes with those, as it may if B depends on t, the two controls differ.

        Raises:
            ValueError: No input holds the set-point, at t = 0 and with the first parameters.
        """
        model = model_of(self)
        model.require("about")
        state = model.state("setpoint", setpoint)
        n, m = model.sizes(state, sparse=True)
        shifted = shift_matrices(model, state, m)
        other = copy.copy(self)
        vars(other).update(shifted, n=n, m=m)
        if shifted:
            other.symbolic_A, other._derivatives = None, {}  # noqa: SLF001
        return other

    def linearised(self) -> Problem:
        """The problem with A, B, Q and R fixed at x = 0 and t = 0: its controller is the LQR.

        A `mass` is divided out.
        """
        if self.n is None:
            raise ValueError("linearised needs the number of states; pass n= to Problem")
        model = model_of(self)
        model.require()
        rest = model.rest_state(self.n)
        shared: dict[str, Any] = {"state_names": self.state_names, "input_names": self.input_names}
        shared["sample_time"] = self._sample_time if self._is_map else None
        A, B, Q, R = model.at(rest)
        if model.origin(self.n) is Origin.RESTS:
            linear = Problem(A, B, Q, R, model.dense_stiff(), grid=self._grid, **shared)
        else:
            plant, target = model.plant(*B.shape, about=True), model.origin_target(self.n)
            A[self._quaternions, self._quaternions] = self._is_map  # w stays as it is
            drift = functools.partial(_affine, A, -B @ _core.place_target(plant, target, False)[1])
            linear = Problem.from_dynamics(
                drift, B, Q, R, stiff=model.dense_stiff(), native=True, **shared
            )
            linear._quaternions = self._quaternions  # noqa: SLF001
        linear._had_mass = model.had_mass or model.mass is not None  # noqa: SLF001
        if self._sample_time is None or self._is_map:
            return linear
        return linear.sampled(self._sample_time)

    def check(self, states: MatrixLike) -> HealthReport:
        """Find where stabilisability or detectability is lost or marginal.

        Args:
            states: One state, or one per row.

        Returns:
            A report to print. `ok` is true if it has no `findings`.
        """
        (model := model_of(self)).require()
        return check_states(model, states)

    def __repr__(self) -> str:
        return repr(model_of(self))

    def __copy__(self) -> Problem:
        other = type(self).__new__(type(self))
        vars(other).update(vars(self))  # a pickle's state would show graphs in place of functions
        return other

    def __getstate__(self) -> dict[str, Any]:
        """A function that is native travels as its graph."""
        forms = {name: self._form(name) for name in NAMES if callable(vars(self)[name])}
        graphs = {name: form for name, form in forms.items() if is_native(form)}
        bound = self._bound | {name: (form, form) for name, form in graphs.items()}
        return {**vars(self), **graphs, "_bound": bound}


def _affine(a: Array, offset: Array, x: Array) -> Array:
    return a @ x + offset


def problem_of_rate(
    joint: Form,
    n: int,
    m: int,
    Q: Any,
    R: Any,
    context: Context,
    form: str = "mean-jacobian",
    jacobian: Form | None = None,
    **options: Any,
) -> Problem:
    """The problem for an f that is a function of the vector (x, u)."""
    if m and (Q is None) != (R is None):
        raise ValueError("give both Q and R, or neither for a problem that only an observer takes")
    # The core always has an input and weights.
    A: Factorised
    if m:
        A, B = split_rate(joint, n, m, form, jacobian)
    else:
        A, B = Factorised(joint, n, context, form, jacobian), np.zeros(n)
    weights = (1.0, 1.0) if Q is None or not m else (Q, R)
    problem = Problem._in_context(context, A, B, *weights, n=n, m=m or 1, **options)  # noqa: SLF001
    problem.m, problem._lacks = m, "" if m and Q is not None else "Q and R" if m else "input"  # noqa: SLF001
    return problem


def model_of(problem: object, name: str = "problem") -> Model:
    """The check of a public function's argument, and its way into the lower layers."""
    if not isinstance(problem, Problem):
        hint = "; pass its .problem" if hasattr(problem, "problem") else ""
        raise TypeError(f"{name} must be a sdrekit.Problem, got {type(problem).__name__}{hint}")
    return Model(
        **{name: problem._form(name) for name in NAMES},  # noqa: SLF001
        stiff=vars(problem)["stiff"],
        mass=None if (mass := vars(problem)["mass"]) is None else to_sparse(mass),
        grid=problem._grid,  # noqa: SLF001
        n=problem.n,
        m=1 if problem.m == 0 else problem.m,
        derivatives=problem._derivatives,  # noqa: SLF001
        context=problem._context,  # noqa: SLF001
        varying="".join(name for name in NAMES if callable(vars(problem)[name])),
        sample_time=problem.sample_time,
        is_map=problem._is_map,  # noqa: SLF001
        quaternions=problem.quaternions,
        lacks=problem._lacks,  # noqa: SLF001
        had_mass=problem._had_mass,  # noqa: SLF001
    )


def with_form(problem: Problem, changes: list[tuple[float, Function]], n: int) -> Problem:
    """The same plant with A(x) + Σ αₖ Zₖ(x), which brings its own derivative."""
    model = model_of(problem)
    derivatives = dict(model.derivatives)
    other = copy.copy(problem)
    base = model.A if callable(model.A) else as_dense("A", model.A)
    other.A = Perturbed(base, derivatives.pop("A", None), changes, n)
    other.n, other.symbolic_A = n, None
    other._derivatives = derivatives  # noqa: SLF001
    return other
