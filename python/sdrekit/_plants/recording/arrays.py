"""Arrays of traced numbers. `ufuncs.py` and `functions.py` give them their arithmetic."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .kinds import FLOAT, WHOLE, WHOLES, in_python, kinds_of_type, widest
from .linear_algebra import Objects
from .proxies import is_asked_by_user
from .scalars import REAL, Traced, apply, as_number, cast, kinds_of, retyped, truth


class TracedArray(np.ndarray):
    """Stands for an array of the type `kind`. Its entries are traced numbers and Python's own."""

    kind: type = np.float64

    def __array_finalize__(self, source: Any) -> None:
        if not super().dtype.hasobject:  # as from `argsort`
            self.kind = super().dtype.type
        elif type(source) is TracedArray and source.kind is not np.float64:
            self.kind = source.kind

    @property
    def dtype(self) -> Any:
        """NumPy's own code needs the true one."""
        return np.dtype(self.kind) if is_asked_by_user() else super().dtype

    def __setitem__(self, index: Any, value: Any) -> None:
        is_mask = isinstance(index, TracedArray) and index.kind is np.bool_
        if is_mask and index.shape == self.shape and objects(value).size == 1:
            index, value = ..., choose(index, objects(value).item(), self, self.kind)
        elif type(value) is TracedArray and value.kind is self.kind and value.size > 1:
            pass  # not a copy, so that an overlap has the effect that it has in NumPy
        elif isinstance(value, np.ndarray | list | tuple):
            value = _cast_all(objects(value), self.kind)
            value = value.item() if value.size == 1 else value
        else:
            value = cast(value, self.kind)
        super().__setitem__(_plain_index(index), value)

    def __getitem__(self, index: Any) -> Any:
        if type(index) is not int and type(index) is not slice:
            if find_traced(index) is not None:
                return Traced.look_up(self, index)
            index = sample(index)
        item: Any = super().__getitem__(index)
        if type(item) is Traced:
            return cast(item, self.kind)
        return self.kind(item) if isinstance(item, REAL) else item

    def item(self, *index: Any) -> Any:
        item = cast(super().item(*index), self.kind)
        return retyped(item, in_python(kinds_of_type(self.kind)))

    def tolist(self) -> Any:
        if self.ndim == 1:
            return [self.item(k) for k in range(len(self))]
        return [row.tolist() for row in self] if self.ndim else self.item()

    def astype(  # type: ignore[override]
        self, dtype: Any, order: Any = "K", casting: Any = None, *, copy: bool = True
    ) -> Any:
        kind = self.kind if np.dtype(dtype) == object else np.dtype(dtype).type
        if not copy and kind is self.kind and order == "K":
            return self
        entries = np.asarray(self, order=order)
        is_cut = kind in WHOLES and self.kind is np.float64
        return typed(each(_truncated, entries) if is_cut else entries, kind)

    # NumPy's own methods would not call back for these.
    def dot(self, *args: Any, **options: Any) -> Any:
        return np.dot(self, *args, **options)

    def round(self, *args: Any, **options: Any) -> Any:
        return np.round(self, *args, **options)

    def searchsorted(self, *args: Any, **options: Any) -> Any:
        return np.searchsorted(self, *args, **options)

    def fill(self, value: Any) -> None:
        self[...] = value


def _only_for_constants(name: str) -> Callable[..., Any]:
    """NumPy orders objects in another way than numbers, where they are equal or NaN."""

    def method(self: TracedArray, *args: Any, **options: Any) -> Any:
        if (found := find_traced((self, args))) is not None:
            found.trace.refuse(f"the function {name} has no graph")
        return getattr(np.ndarray, name)(self, *args, **options)

    return method


for _name in ("argmax", "argmin", "argsort", "argpartition", "sort", "partition", "nonzero"):
    setattr(TracedArray, _name, _only_for_constants(_name))


def _truncated(value: Any) -> Any:
    """Beyond the range of an integer, the result depends on the processor."""
    if type(value) is not Traced:
        return value
    is_beyond = apply("is_pivot", 2.0**63, value) < 0.5
    value.trace.require_branches().fail_where(is_beyond, OverflowError("it is no integer"))
    return retyped(math.trunc(value), WHOLE)


class PlainArray(np.ndarray):
    """Constants of another type than float64. The arrays of float64 that it gives are traced."""

    def astype(self, dtype: Any, *args: Any, **options: Any) -> Any:
        return traced(self.view(np.ndarray).astype(dtype, *args, **options))

    def searchsorted(self, *args: Any, **options: Any) -> Any:
        is_traced = find_traced((args, tuple(options.values()))) is not None
        knots = typed(self, np.float64) if is_traced else np.asarray(self)
        return np.searchsorted(knots, *args, **options)

    def __getitem__(self, index: Any) -> Any:
        if find_traced(index) is not None:
            return Traced.look_up(self, index)
        return super().__getitem__(index)


class ListTable(list[Any]):
    """A list of numbers, or of such tables, that takes a traced index."""

    real_type = list

    def __getitem__(self, index: Any) -> Any:
        return Traced.look_up(self, index)


class TupleTable(tuple[Any, ...]):
    """The same for a tuple."""

    real_type = tuple

    def __getitem__(self, index: Any) -> Any:
        return Traced.look_up(self, index)


SEQUENCES = (list, tuple, ListTable, TupleTable)


def _plain_index(index: Any) -> Any:
    if type(index) is int or type(index) is slice:
        return index
    if (found := find_traced(index)) is not None:
        found.trace.refuse("it picks the entries to write by their values. Write np.where instead")
    return sample(index)


def is_object_type(dtype: Any) -> bool:
    """That is the `dtype` of a traced array, where float64 is meant."""
    objects_type = np.dtypes.ObjectDType
    return dtype is object or dtype is objects_type or type(dtype) is objects_type


def find_traced(value: Any) -> Traced | None:
    """Some traced number in a number, an array or nested sequences."""
    if type(value) is Traced:
        return value
    if isinstance(value, np.ndarray):
        for item in value.flat if type(value) is TracedArray or value.dtype.hasobject else ():
            if type(item) is Traced:
                return item
    elif isinstance(value, list | tuple):
        for item in value:
            if (found := find_traced(item)) is not None:
                return found
    return None


def objects(value: Any) -> Objects:
    """A plain object array, on which NumPy does not call back."""
    if isinstance(value, np.ndarray) and hasattr(value, "mask"):
        raise TypeError("a masked array has no graph")
    array = np.asarray(value, dtype=object)
    if isinstance(value, list | tuple):
        for place, item in enumerate(array.flat):
            if isinstance(item, list | tuple | np.ndarray):
                if np.ndim(item):
                    raise ValueError("an array must be rectangular, got rows of unequal shape")
                array.flat[place] = item[()]  # type: ignore[call-overload]
    return array


def each(rule: Callable[..., Any], *arrays: Objects) -> Objects:
    return np.asarray(np.frompyfunc(rule, len(arrays), 1)(*arrays), object)


def _cast_all(array: Objects, kind: type) -> Objects:
    for entry in array.flat:
        is_float = type(entry) is float or (type(entry) is Traced and entry.kinds is FLOAT)
        if not is_float or kind is not np.float64:
            return each(lambda value: cast(value, kind), array)
    return array.copy("K")


def typed(value: Any, kind: type) -> Any:
    """A new array of that type."""
    array = _cast_all(objects(value), kind)
    if kind is not np.float64 and find_traced(array) is None:
        return traced(array.astype(kind))
    return as_kind(array, kind)


def as_kind(array: Objects, kind: type) -> TracedArray:
    """A view, of entries that have that type already."""
    view = array.view(TracedArray)
    view.kind = kind
    return view


def typed_like(value: Any, example: Any) -> Any:
    """A new array or a number, with the type of what NumPy made of the samples."""
    if isinstance(example, np.ndarray):
        return typed(value, example.dtype.type)
    value = cast(value, np.result_type(example).type)
    return retyped(value, kinds_of(example)) if type(value) is Traced else type(example)(value)


def traced(value: Any) -> Any:
    """A result, with its arrays of numbers able to take traced entries."""
    if type(value) in SEQUENCES:
        return type(value)(map(traced, value))
    if type(value) is np.ndarray and value.dtype in (np.float64, object):
        return value.astype(object, copy=False).view(TracedArray)
    is_real = type(value) is np.ndarray and value.dtype.kind in "biuf"
    return value.view(PlainArray) if is_real else value


def sample(value: Any) -> Any:
    """Plain numbers of the same types and shapes. Constants keep their values."""
    if type(value) is Traced:
        return widest(value.kinds)(1)
    if type(value) in SEQUENCES:
        return type(value)(map(sample, value))
    if type(value) is TracedArray:
        if find_traced(value) is not None:
            ones: Any = np.empty(value.shape, value.kind)
            ones.fill(1)
            return ones
        return np.asarray(value).astype(value.kind)
    if isinstance(value, np.ndarray) and value.dtype == object:
        return np.array(sample(value.tolist()))
    return value.view(np.ndarray) if type(value) is PlainArray else value


def counted(value: Any) -> Objects:
    """The entries, with truth values as integers, for NumPy's loops over objects."""
    array = objects(value)
    is_float = type(value) is TracedArray and value.kind is np.float64
    return _cast_all(array, np.float64) if is_float else each(as_number, array)


def choose(condition: Any, a: Any, b: Any, kind: type) -> Objects:
    def pick(condition: Any, a: Any, b: Any) -> Any:
        if type(condition) is not Traced:
            return cast(a if condition else b, kind)
        choices = cast(a, kind), cast(b, kind)
        return apply("select", truth(condition), *choices, kinds=kinds_of_type(kind))

    return each(pick, objects(condition), objects(a), objects(b))
