"""What ufuncs do to traced numbers and their arrays.

NumPy itself says which type a result has: each call is first made on plain samples.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from . import linear_algebra
from .arrays import (
    PlainArray,
    TracedArray,
    as_kind,
    choose,
    counted,
    find_traced,
    is_object_type,
    objects,
    sample,
    traced,
    typed_like,
)
from .kinds import FLOAT, NUMBERS, WHOLES, kinds_of_type, result_kinds, widest
from .rules import RULES, TRUTH_RULES, WHOLE_RULES, as_float
from .scalars import REAL, TYPE_VARIES, Traced, cast, inexact, kinds_of, retyped

_SCALARS = (Traced, *REAL)
_OF_REDUCTIONS = {"axis", "keepdims", "initial"}


def call_ufunc(ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None, **options: Any) -> Any:
    if options.get("where", True) is True:
        options.pop("where", None)
    if "dtype" in options and (options["dtype"] is None or is_object_type(options["dtype"])):
        del options["dtype"]
    if method == "at":
        raise TypeError(f"{ufunc.__name__}.at has no graph")
    mask = options.get("where")
    found = find_traced(inputs)
    if found is None and options:
        found = find_traced((*options.values(), None if mask is None else out))
    if found is None:
        plain = {name: sample(value) for name, value in options.items()}
        if out is not None:
            plain["out"] = tuple(np.array(sample(array)) for array in out)
        result = getattr(ufunc, method)(*sample(inputs), **plain)
        if out is None:
            return traced(result)
    else:
        if out is not None and method == "__call__":
            options.pop("where", None)
        result = _trace_ufunc(found, ufunc, method, inputs, options)
        if out is None:
            return result
        if mask is not None:
            result = choose(mask, result, out[0], sample(out[0]).dtype.type)
    for array, values in zip(out, result if len(out) > 1 else [result], strict=True):
        array[...] = values
    return out if len(out) > 1 else out[0]


def _trace_ufunc(
    found: Traced, ufunc: np.ufunc, method: str, inputs: Any, options: dict[str, Any]
) -> Any:
    name = ufunc.__name__
    if method == "reduceat" or not (name in RULES or name in TRUTH_RULES or name == "matmul"):
        found.trace.refuse(f"the function {name} has no graph")
    if method == "__call__" and not options and all(isinstance(v, _SCALARS) for v in inputs):
        kinds = result_kinds(ufunc, *map(kinds_of, inputs))
        if len(kinds) > 1 and not kinds <= NUMBERS:
            found.trace.refuse(TYPE_VARIES)
        kind = widest(kinds)
        result = _on_entries(found, ufunc, kind, inputs)(*inputs)
        return result if type(result) is Traced else kind(result)
    if "where" in options:
        found.trace.refuse(f"it calls {name} with where=, but not with out=")
    example = getattr(ufunc, method)(*sample(inputs), **{k: sample(v) for k, v in options.items()})
    kind = example.dtype.type
    allowed = {"casting", "subok"}
    allowed |= {"dtype"} if kind is np.float64 or name.startswith("logical_") else set()
    allowed |= set() if method == "__call__" else _OF_REDUCTIONS
    if unknown := options.keys() - allowed:
        found.trace.refuse(f"it calls {name} with {min(unknown)}=")
    options = {key: options[key] for key in options.keys() & _OF_REDUCTIONS}
    if name == "add" and method == "reduce":
        options.setdefault("initial", 0)  # so that no sum is −0
    if name == "matmul":
        return typed_like(linear_algebra.matmul(*map(counted, inputs)), example)
    rule = np.frompyfunc(_on_entries(found, ufunc, kind, inputs), ufunc.nin, 1, identity=None)
    result = getattr(rule, method)(*map(objects, inputs), **options)
    if method == "__call__" and isinstance(result, np.ndarray):
        return as_kind(result, kind)
    return typed_like(result, example)


def _on_entries(found: Traced, ufunc: np.ufunc, kind: type, inputs: Any) -> Callable[..., Any]:
    """The ufunc on single numbers, with a result of that type."""
    name = ufunc.__name__
    if kind is np.float64 or kind is np.bool_ or kind in WHOLES:
        rules = RULES if kind is np.float64 else TRUTH_RULES if kind is np.bool_ else WHOLE_RULES
        has_rule = name in rules
    else:
        # A narrow type rounds or wraps, unless its values are only switched on and off.
        rules = RULES
        is_switched = any(np.asarray(sample(value)).dtype == bool for value in inputs)
        has_rule = name == "multiply" and is_switched and np.dtype(kind).kind in "fiu"
    if has_rule:
        return _typed_rule(ufunc, rules[name], kind)
    reason = f"the function {name} has no graph for {np.dtype(kind)}"
    if not issubclass(kind, np.floating):
        found.trace.refuse(reason)
    return lambda *values: inexact(reason, kind, found, *values)


@functools.cache
def _typed_rule(ufunc: np.ufunc, rule: Callable[..., Any], kind: type) -> Callable[..., Any]:
    def of_floats(*values: Any) -> Any:
        if Traced not in map(type, values):
            return float(ufunc(*map(float, values)))
        result = rule(*map(as_float, values))
        return result if type(result) is Traced and result.kinds is FLOAT else cast(result, kind)

    def of_truths(*values: Any) -> Any:
        return cast((rule if Traced in map(type, values) else ufunc)(*values), kind)

    def of_others(*values: Any) -> Any:
        if Traced not in map(type, values):
            return ufunc(*map(kind, values)).item()
        result = rule(*map(as_float, values))
        # An integer has no −0.
        return retyped(result if np.dtype(kind).kind == "f" else result + 0.0, kinds_of_type(kind))

    return of_floats if kind is np.float64 else of_truths if kind is np.bool_ else of_others


def _array_ufunc(_: Any, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
    return call_ufunc(ufunc, method, *inputs, **options)


for _stand_in in (Traced, TracedArray, PlainArray):
    _stand_in.__array_ufunc__ = _array_ufunc  # type: ignore[method-assign]
