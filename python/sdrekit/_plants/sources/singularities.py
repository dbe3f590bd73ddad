"""The limits of SymPy expressions where they divide zero by zero, as (1 − cos x)/x does."""

import functools
import math
import threading
from collections.abc import Sequence
from typing import Any

import mpmath
import numpy as np
import sympy

from ..._support.arrays import Array

# The point is nudged off any singularity, and enough digits are carried for a pole of order 8.
_NUDGE = "1e-25"
_DIGITS = 230
_PRECISION_LOCK = threading.Lock()  # mpmath's precision is global


def _size_at(expression: Any, point: dict[Any, Any]) -> float:
    """The absolute value, or NaN where there is none."""
    try:
        return abs(complex(expression.xreplace(point)))
    except (TypeError, ValueError, OverflowError):
        return math.nan


def usual_states(expressions: Sequence[Any], states: Sequence[Any]) -> Array:
    """Each state's size, at least 1, at which it makes the functions' arguments change by 1."""
    origin, scales = dict.fromkeys(states, sympy.S.Zero), dict.fromkeys(states, 1.0)
    for part in set().union(*(e.atoms(sympy.Function, sympy.Pow) for e in expressions)):
        inner = part.args[0]
        is_polynomial = part.is_Pow and part.exp.is_positive and part.exp.is_integer
        if is_polynomial or not isinstance(inner, sympy.Expr):
            continue
        reach = _size_at(inner, origin) if part.is_Pow else 1.0
        for state in inner.free_symbols & scales.keys():
            slope = _size_at(inner.diff(state), origin)
            if slope > 0 and scales[state] < reach / slope < math.inf:
                scales[state] = reach / slope
    return np.array(list(scales.values()))


class Limits:
    """Evaluates expressions of the states and then of other symbols. A true pole gives NaN."""

    def __init__(self, expressions: Sequence[Any], symbols: Sequence[Any]) -> None:
        self._expressions, self._symbols = expressions, symbols

    @functools.cached_property
    def _precise(self) -> Any:
        # Exact fractions, so that terms which cancel on paper cancel here.
        exact = [
            e.xreplace({c: sympy.Rational(c) for c in e.atoms(sympy.Float)})
            for e in self._expressions
        ]
        return sympy.lambdify(self._symbols, exact, "mpmath", cse=True)

    def __call__(self, x: Array, others: Sequence[float]) -> Array:
        function = self._precise
        with _PRECISION_LOCK, mpmath.workdps(_DIGITS):
            nudge, fixed = mpmath.mpf(_NUDGE), [mpmath.mpf(value) for value in others]

            def nudged(times: int) -> Array:
                point = (v + times * nudge * math.sqrt(i + 2) for i, v in enumerate(x.tolist()))
                return np.array(function(*point, *fixed), np.float64)

            try:
                near, far = nudged(1), nudged(2)
            except (TypeError, ZeroDivisionError):
                return np.full(len(self._expressions), np.nan)
        # At a true pole the value depends on the nudge; at a zero it is as small as the nudge.
        settled = np.abs(near - far) <= 1e-6 * np.abs(near) + 1e-12
        return np.where(settled, 2 * near - far, np.nan)
