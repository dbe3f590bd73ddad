"""The control problem: a plant and its running cost."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from .._support.arrays import MatrixLike, as_square, frozen
from .._support.errors import import_extra
from .._support.memory import require_riccati_memory
from .callback import require_function_of_state
from .coefficients import clean_coefficient, infer_sizes
from .forms import (
    Compiled,
    Function,
    GivenDerivative,
    compiled_pointer,
)
from .health import HealthReport, check_states
from .matrix_sum import diagonal_polynomial, parse_polynomial, polynomial_mean_jacobian
from .mean_jacobian import MeanJacobian
from .model import Model
from .perturbed import Perturbed
from .python_control import parts_of_system

Coefficient: TypeAlias = MatrixLike | Function


class Problem:
    """The plant ẋ = A(x)x + B(x)u with the running cost xᵀQ(x)x + uᵀR(x)u.

    Each of A, B, Q and R is a matrix, a Python function of x, a `MatrixSum` or a compiled callback:
    a `numba.cfunc` or ctypes pointer `void f(double *x, double *out)` that writes every entry of
    the matrix, row by row. A scalar Q or R is that multiple of I, and a one-axis B is a column.

    Args:
        A: n×n.
        B: n×m.
        Q: Symmetric.
        R: Symmetric positive definite.
        stiff: The constant part of A, which the semi-implicit integrator treats implicitly.
        derivatives: Exact derivatives by name, as in `{"A": dA}` with `dA(x)[i]` = ∂A/∂xᵢ. The HJB
            analysis uses them; without them it takes differences.
        n: The number of states, where no matrix shows it and a callback is compiled.
        m: The number of inputs, likewise.

    Attributes:
        A: A read-only array, or a function of x; so are `B`, `Q` and `R`.
        n: The number of states, or None if only an x can tell; `m` likewise.
        symbolic_A: A(x) as a SymPy matrix, for a problem from `from_symbolic`.
    """

    def __init__(
        self,
        A: Coefficient,
        B: Coefficient,
        Q: Coefficient,
        R: Coefficient,
        stiff: MatrixLike | None = None,
        *,
        derivatives: Mapping[str, Function] | None = None,
        n: int | None = None,
        m: int | None = None,
    ) -> None:
        given = {"A": A, "B": B, "Q": Q, "R": R}
        sizes = infer_sizes({**given, "stiff": stiff}, n, m)
        self.n, self.m = sizes
        self.A: Any = clean_coefficient("A", A, sizes)
        self.B: Any = clean_coefficient("B", B, sizes)
        self.Q: Any = clean_coefficient("Q", Q, sizes)
        self.R: Any = clean_coefficient("R", R, sizes)
        self.stiff = None if stiff is None else frozen(as_square("stiff", stiff, self.n))
        self.symbolic_A: Any = None
        self._derivatives: dict[str, GivenDerivative] = {}
        for name, derivative in dict(derivatives or {}).items():
            if not callable(given.get(name)) or not callable(derivative):
                raise ValueError(
                    "derivatives must map the name of a function among A, B, Q and R to a "
                    f"function, got {name!r}: {type(derivative).__name__}"
                )
            self._derivatives[name] = GivenDerivative(derivative)

    @classmethod
    def from_dynamics(
        cls,
        f: Function,
        B: Coefficient,
        Q: Coefficient,
        R: Coefficient,
        *,
        jacobian: Function | None = None,
        stiff: MatrixLike | None = None,
        n: int | None = None,
        m: int | None = None,
    ) -> Problem:
        """The problem for ẋ = f(x) + B(x)u, with A(x) = ∫₀¹ Df(s·x) ds.

        A(x)x = f(x) holds to round-off, and A(0) is the Jacobian.

        Args:
            f: A Python function or compiled callback, with f(0) = 0.
            B: As for `Problem`; so are the other arguments.
            jacobian: Df(x). It is compared with f, and a mismatch is warned about. Without it,
                each A(x) takes 24·n or more calls of f.
        """
        n = infer_sizes({"B": B, "Q": Q, "R": R, "stiff": stiff}, n, m).n

        def prepare(name: str, function: Any, columns: int | None) -> Function:
            if compiled_pointer(function) is None:
                if not callable(function):
                    raise TypeError(f"{name} must be a function, got {type(function).__name__}")
                require_function_of_state(name, function)
                return function  # type: ignore[no-any-return]
            if n is None:
                raise ValueError(f"{name} is compiled, so pass the number of states as n=")
            return Compiled(name, function, n, (n, columns or n))

        drift = prepare("f", f, 1)
        slope = None if jacobian is None else prepare("jacobian", jacobian, None)
        return cls(MeanJacobian(drift, slope, n), B, Q, R, stiff, n=n, m=m)

    @classmethod
    def from_symbolic(
        cls,
        f: Any,
        B: Any,
        Q: Any,
        R: Any,
        states: Sequence[Any],
        *,
        parameters: Mapping[Any, float] | None = None,
        stiff: MatrixLike | None = None,
    ) -> Problem:
        """As `from_dynamics`, from SymPy expressions and with exact derivatives.

        Removable singularities such as sin(x)/x take their limits. A polynomial model becomes
        native. Needs the `symbolic` extra.

        Args:
            f: One expression per state.
            B: Numbers or expressions; so are Q and R.
            states: The symbols of the states, in order.
            parameters: A value for every other symbol, by symbol or by name.
        """
        import_extra("sympy", "symbolic")
        from .symbolic import translate  # it needs SymPy

        (a, b, q, r), readable = translate(f, {"B": B, "Q": Q, "R": R}, states, parameters)
        problem = cls(a, b, q, r, stiff)
        problem.symbolic_A = readable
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
    ) -> Problem:
        """As `from_dynamics`, in native form, for a polynomial f.

        Args:
            terms: Triples (row, coefficient, monomial): `(1, -0.5, {0: 2, 1: 1})` adds
                −0.5 x[0]² x[1] to ẋ[1].
        """
        parsed = parse_polynomial(terms)
        n = infer_sizes({"B": B, "Q": Q, "R": R, "stiff": stiff}).n
        if n is None:
            n = 1 + max((max([row, *dict(powers)]) for row, _, powers in parsed), default=0)
            require_riccati_memory(n, 1)
        return cls(polynomial_mean_jacobian(parsed, n), B, Q, R, stiff)

    @classmethod
    def from_reaction_diffusion(
        cls,
        diffusion: MatrixLike,
        reaction: Sequence[MatrixLike],
        B: Coefficient,
        Q: Coefficient,
        R: Coefficient,
    ) -> Problem:
        """The native problem with A(x) = diffusion + diag(c₀ + c₁x + c₂x² + …).

        Args:
            diffusion: Any constant matrix. It is also the problem's `stiff` part.
            reaction: c₀, c₁, …, each a number or one number per state.
        """
        infer_sizes({"A": diffusion})
        linear = as_square("diffusion", diffusion)
        return cls(diagonal_polynomial(linear, reaction), B, Q, R, linear)

    @classmethod
    def from_control(cls, system: Any, Q: Coefficient, R: Coefficient) -> Problem:
        """The problem for a continuous-time python-control `StateSpace` or `nlsys`.

        A nonlinear system is probed at seeded points, and refused unless it is affine in u and
        independent of time. Needs the `control` extra.
        """
        A, B = parts_of_system(system)
        return cls(A, B, Q, R, n=system.nstates, m=system.ninputs)

    def linearised(self) -> Problem:
        """The problem with A, B, Q and R fixed at the origin, whose controller is the LQR."""
        if self.n is None:
            raise ValueError("linearised needs the number of states; pass n= to Problem")
        A, B, Q, R = model_of(self).at(np.zeros(self.n))
        return Problem(A, B, Q, R, self.stiff)

    def check(self, states: MatrixLike) -> HealthReport:
        """Find where stabilisability or detectability is lost or marginal.

        Args:
            states: One state, or one per row.

        Returns:
            A report to print. `ok` is true if it has no `findings`.
        """
        return check_states(model_of(self), states)

    def __repr__(self) -> str:
        return repr(model_of(self))


def model_of(problem: object, name: str = "problem") -> Model:
    """The check of a public function's argument, and its way into the lower layers."""
    if not isinstance(problem, Problem):
        hint = "; pass its .problem" if hasattr(problem, "problem") else ""
        raise TypeError(f"{name} must be a sdrekit.Problem, got {type(problem).__name__}{hint}")
    matrices = problem.A, problem.B, problem.Q, problem.R
    return Model(*matrices, problem.stiff, problem.n, problem.m, problem._derivatives)  # noqa: SLF001


def with_form(problem: Problem, changes: list[tuple[float, Function]], n: int) -> Problem:
    """The same plant with A(x) + Σ αₖ Zₖ(x), which brings its own derivative."""
    derivatives = dict(model_of(problem).derivatives)
    other = copy.copy(problem)
    other.A = Perturbed(problem.A, derivatives.pop("A", None), changes, n)
    other.n, other.symbolic_A = n, None
    other._derivatives = derivatives  # noqa: SLF001
    return other
