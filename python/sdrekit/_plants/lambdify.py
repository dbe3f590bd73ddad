"""Numerical functions from SymPy matrices, accurate at removable singularities."""

import functools
import math
import threading
from typing import Any

import mpmath
import numpy as np
import sympy

from .._support import _core
from .._support.arrays import Array
from .forms import Form, Shape, build_function, with_derivative

# With a denominator this small, or this small a part of its usual size, cancellation may cost more
# than a few digits.
_SMALL_DENOMINATOR = 0.05
# Then the point is nudged off any singularity, and enough digits are carried for a pole of order 8.
_NUDGE = "1e-25"
_DIGITS = 230
_PRECISION_LOCK = threading.Lock()  # mpmath's precision is global


def differentiate(expression: Any, state: Any) -> Any:
    """The derivative, away from any jumps."""
    return expression.diff(state).replace(sympy.DiracDelta, lambda *_: sympy.S.Zero)


def _size_at(expression: Any, point: dict[Any, Any]) -> float:
    """The absolute value, or NaN where there is none."""
    try:
        return abs(complex(expression.xreplace(point)))
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _usual_sizes(denominators: list[Any], expressions: list[Any], states: list[Any]) -> list[float]:
    """Each one's size, at least 1, where the states make the functions' arguments change by 1."""
    origin, scales = dict.fromkeys(states, sympy.S.Zero), dict.fromkeys(states, sympy.S.One)
    for part in set().union(*(e.atoms(sympy.Function, sympy.Pow) for e in expressions)):
        inner = part.args[0]
        is_polynomial = part.is_Pow and part.exp.is_positive and part.exp.is_integer
        if is_polynomial or not isinstance(inner, sympy.Expr):
            continue
        reach = _size_at(inner, origin) if part.is_Pow else 1.0
        for state in inner.free_symbols:
            slope = _size_at(inner.diff(state), origin)
            if slope > 0 and float(scales[state]) < reach / slope < math.inf:
                scales[state] = sympy.Float(reach / slope)
    sizes = [_size_at(base, scales) for base in denominators]
    return [size if 1 < size < math.inf else 1.0 for size in sizes]


class _Evaluator:
    """A list of expressions, in double precision unless a denominator is small."""

    def __init__(self, expressions: list[Any], states: list[Any]) -> None:
        powers = set().union(*(e.atoms(sympy.Pow) for e in expressions))
        bases = list({p.base for p in powers if p.exp.is_negative and not p.base.is_nonzero})
        if bases:
            sizes = _usual_sizes(bases, expressions, states)
            bases = [base / size for base, size in zip(bases, sizes, strict=True)]
        self._expressions, self._states = expressions, states
        self._fast = sympy.lambdify(states, expressions, ["math", "mpmath"], cse=True)
        self._denominators = sympy.lambdify(states, bases, ["math", "mpmath"]) if bases else None

    def __call__(self, x: Array) -> Array:
        point = x.tolist()
        try:
            if (
                self._denominators
                and min(map(abs, self._denominators(*point))) < _SMALL_DENOMINATOR
            ):
                return self._limit(point)
            return np.array(self._fast(*point), np.float64)
        except ZeroDivisionError:
            return self._limit(point)
        except (
            ValueError,
            OverflowError,
            TypeError,
        ):  # outside the domain; the core names the place
            return np.full(len(self._expressions), np.nan)

    @functools.cached_property
    def _precise(self) -> Any:
        # Exact fractions, so that terms which cancel on paper cancel here.
        exact = [
            e.xreplace({c: sympy.Rational(c) for c in e.atoms(sympy.Float)})
            for e in self._expressions
        ]
        return sympy.lambdify(self._states, exact, "mpmath", cse=True)

    def _limit(self, point: list[float]) -> Array:
        function = self._precise
        with _PRECISION_LOCK, mpmath.workdps(_DIGITS):
            nudge = mpmath.mpf(_NUDGE)
            try:
                near, far = (
                    np.array(
                        function(*(v + k * nudge * math.sqrt(i + 2) for i, v in enumerate(point))),
                        np.float64,
                    )
                    for k in (1, 2)
                )
            except (TypeError, ZeroDivisionError):
                return np.full(len(self._expressions), np.nan)
        # At a true pole the value depends on the nudge; at a zero it is as small as the nudge.
        settled = np.abs(near - far) <= 1e-6 * np.abs(near) + 1e-12
        return np.where(settled, 2 * near - far, np.nan)


class SymbolicMatrix(Form):
    """A SymPy matrix of the states, with its exact derivative."""

    native = False

    def __init__(self, matrix: Any, states: list[Any]) -> None:
        self._matrix, self._symbols = sympy.ImmutableMatrix(matrix), states
        self.shape = matrix.shape

    def __reduce__(self) -> Any:
        return type(self), (self._matrix, self._symbols)

    @functools.cached_property
    def _value(self) -> _Evaluator:
        return _Evaluator(list(self._matrix), self._symbols)

    @functools.cached_property
    def _slopes(self) -> _Evaluator:
        slopes = [differentiate(entry, state) for state in self._symbols for entry in self._matrix]
        return _Evaluator(slopes, self._symbols)

    def _build(self, name: str, n: int, shape: Shape) -> _core.MatrixFunction:
        value = self._value
        function = build_function(name, lambda x: value(x).reshape(shape), n, shape)
        return with_derivative(
            name, function, lambda x: self._slopes(x).reshape(n, *shape), n, shape
        )

    def _states(self) -> int | None:
        return len(self._symbols)
