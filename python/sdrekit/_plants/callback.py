"""A user's Python function as the core calls it, and the usual mistakes in writing one."""

import contextlib
import dataclasses
import itertools
import math
import re
import traceback
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse

from .._support import _core
from .._support.arrays import Array
from .._support.errors import warn
from .._support.sparse import Sparse, as_sparse, stays_sparse

_core.send_warnings_to(warn)


class StateLengthError(ValueError, IndexError):
    """A function was given an x of another length than it expects."""


@dataclasses.dataclass(frozen=True)
class Callback:
    """`coerce` converts or rejects a result that is no plain array of the right shape.

    The function gets x, and also t and the vector of parameters if it takes either.
    """

    name: str
    function: Callable[..., Any]
    coerce: Callable[[object], Array] = np.asarray
    takes_time: bool = True
    takes_parameters: bool = True

    def build(self, shape: tuple[int, int]) -> _core.MatrixFunction:
        return _core.python_matrix(self.name, *shape, self)

    def call_quietly(self, *point: Any) -> Any:
        """For a numerical derivative's probes, which may leave the function's domain."""
        with np.errstate(all="ignore"):
            return self.function(*point)

    def coerce_sparse(self, value: Any, *shape: int) -> Sparse:
        if stays_sparse(value) and value.shape != shape:
            raise ValueError(f"{self.name} must have shape {shape}, got shape {value.shape}")
        if not stays_sparse(value):
            value = scipy.sparse.csc_array(self.coerce(value).reshape(shape))
        return as_sparse(self.name, value, finite=False)

    def explain(self, error: BaseException, x: Array) -> None:
        """Raise a clearer error, if the first call failed for the length of x."""
        if self.name.endswith("(x)"):
            explain_state_length(self.name, error, x)


def _find_domain_errors() -> set[str]:
    """How `math` words them, less the argument. That differs between versions of Python."""
    functions = "acos acosh asin atanh cos floor gamma lgamma log log1p log2 log10 sin sqrt tan"
    words = set()
    for name, x in itertools.product(functions.split(), (-2.0, -2, math.inf, math.nan)):
        try:
            with contextlib.suppress(OverflowError):
                getattr(math, name)(x)
        except ValueError as error:
            words.add(str(error).partition(", got")[0])
    return words


# The first two are sdrekit's own, and the third is that of `math.pow` in every version so far.
_NO_VALUE = {"NaN or infinity", "got complex values", "math domain error", *_find_domain_errors()}


def is_arithmetic_error(error: Exception) -> bool:
    """The ways in which Python, NumPy and the core say that a formula has no value at a point."""
    return isinstance(error, ArithmeticError | np.linalg.LinAlgError) or (
        isinstance(error, ValueError) and any(words in str(error) for words in _NO_VALUE)
    )


def is_outside_domain(error: Exception) -> bool:
    """Whether an error may mean that a function has no value at a point which sdrekit chose.

    A model may say so by any error of its own. A slip in its code, or a value that sdrekit rejects
    for its type or shape, would be the same at any point.
    """
    if is_arithmetic_error(error):
        return True
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    is_rejection = frame.f_globals.get("__name__", "").startswith("sdrekit.")
    return not is_rejection and not isinstance(error, TypeError | NameError | AttributeError)


@contextlib.contextmanager
def probing() -> Iterator[None]:
    """The block ends quietly where a function has no value at a point which sdrekit chose."""
    try:
        with np.errstate(all="ignore"):
            yield
    except Exception as error:
        if not is_outside_domain(error):
            raise


def explain_state_length(name: str, error: BaseException, x: Array) -> None:
    patterns = (
        rf"index (?P<index>\d+) is out of bounds for axis 0 with size {x.size}$",
        rf"not enough values to unpack \(expected (?P<count>\d+), got {x.size}\)",
    )
    for pattern in patterns:
        if isinstance(error, IndexError | ValueError) and (found := re.match(pattern, str(error))):
            needed = int(found[1]) + (found.lastgroup == "index")
            raise StateLengthError(
                f"{name} reads at least {needed} states, but x has length {x.size}. Give x0 one "
                "entry per state, and B one row per state (is B transposed?)"
            ) from error
