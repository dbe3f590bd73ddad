"""A copy of a function, and of all that it reaches, in which traced numbers can flow.

Nothing of the user's or of NumPy's is changed. Globals and attributes are copied when read.
"""

import builtins
import collections
import contextlib
import copy
import ctypes
import enum
import functools
import itertools
import numbers
import sys
import types
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from .arrays import ListTable, TracedArray, TupleTable, traced
from .branches import Branches, JoinPlan
from .bytecode import identity_tests
from .interpolators import SETTINGS, Interpolator
from .libraries import REPLACEMENTS, WITH_BRANCHES, LibraryFunction
from .memory import Memory
from .proxies import Namespace, Proxy, assigned, unwrapped
from .rewriting import rewritten
from .rotations import Rotation, RotationClass, rotation_for
from .scalars import TYPE_VARIES, Traced
from .snapshots import built_in_type, entries_of, put_entries
from .tables import as_table, can_step, holds_only_numbers, stepped
from .trace import MAX_OPERATIONS, Refusal, Trace, describe_line
from .watch import Watch

_UNCHANGING = (
    *(numbers.Number, str, bytes, types.NoneType, types.EllipsisType, range, slice, frozenset),
    *(enum.Enum, np.generic, np.dtype, TracedArray, types.GenericAlias, types.UnionType),
)
_NUMERICAL = ("numpy", "scipy")
# What these compute depends on their arguments alone.
_PURE = {
    *("builtins", "math", "cmath", "operator", "_operator", "itertools", "functools", "_functools"),
    *("copy", "collections", "dataclasses", "typing", "numbers", "fractions", "types"),
}
_MAX_ITEMS = 10_000
_BUILTINS = {name: REPLACEMENTS.get(id(value), value) for name, value in vars(builtins).items()}
_CACHED = type(functools.cache(print))
_COMPILED_NUMBERS = (ctypes.c_double, ctypes.c_float, ctypes.c_int, ctypes.c_long, ctypes.c_bool)


def _home(value: Any) -> str:
    """The module that something comes from."""
    if isinstance(value, types.ModuleType):
        return value.__name__
    owner = value if isinstance(value, type) or hasattr(type(value), "__call__") else type(value)  # noqa: B004
    return str(getattr(owner, "__module__", None) or type(value).__module__)


def _package(value: Any) -> str:
    return _home(value).partition(".")[0]


def _is_library(value: Any) -> bool:
    return _package(value) in _NUMERICAL or _package(value) in sys.stdlib_module_names


def _hides_changes(value: Any) -> bool:
    """A row of a structured array is a view, and a ufunc of objects alone calls Python."""
    if isinstance(value, enum.Enum):
        return not isinstance(value.value, Hashable)
    if isinstance(value, np.ufunc):
        return set("".join(value.types)) == set("O->")
    return isinstance(value, np.void)


def _same_view(view: Any, whole: Any, duplicate: Any) -> Any:
    """What `view` is of the contiguous array `whole`, of its duplicate."""
    start = (view.ctypes.data - whole.ctypes.data) // view.itemsize
    strides = [stride // view.itemsize * duplicate.itemsize for stride in view.strides]
    entries = np.asarray(duplicate).ravel("K")[start:]
    return traced(np.lib.stride_tricks.as_strided(entries, view.shape, strides))


class _Library:
    """A module of NumPy or SciPy, or `math`, which is taken to stay as it is."""

    def __init__(self, module: types.ModuleType, stand_ins: "StandIns") -> None:
        self.__module, self.__stand_ins = module, stand_ins

    def __getattr__(self, name: str) -> Any:
        value = vars(self)[name] = self.__stand_ins(getattr(self.__module, name))
        return value


class _Unseen:
    """Something that may change unseen. Any use of it ends the recording."""

    def __init__(self, value: Any, trace: Trace) -> None:
        if isinstance(value, types.MethodWrapperType):
            value = value.__self__
        name = getattr(value, "__name__", f"a {type(value).__name__}")
        self._refuse: Callable[[], None] = lambda: trace.refuse(
            f"it uses {name} from {_home(value)}, in which a change could not be seen"
        )

    def _use(self, *args: Any, **options: Any) -> Any:
        self._refuse()

    __getattr__ = __call__ = __getitem__ = __iter__ = __next__ = __bool__ = __len__ = _use
    __array_ufunc__ = __eq__ = _use
    __hash__ = None  # type: ignore[assignment]


class StandIns:
    """Call it with a value to get its stand-in. `watch` lists all that was read.

    If `is_strict`, code may use only what the watch can see into. With a `plan`, it may also have
    branches, tables and SciPy's rotations and interpolators.
    """

    def __init__(
        self, trace: Trace, watch: Watch, plan: JoinPlan | None, *, is_strict: bool
    ) -> None:
        self.watch = watch
        self.trace, trace.is_strict = trace, is_strict
        self._made: dict[int, tuple[Any, Any]] = {}
        self._namespaces: dict[int, Namespace] = {}
        self._arrays: dict[int, tuple[Any, Any]] = {}
        self._memory = Memory(trace)
        self._first_line: tuple[str, int] | None = None
        self._builtins = _BUILTINS | {
            "__import__": lambda *args, **options: self(builtins.__import__(*args, **options)),
            "isinstance": self._isinstance,
            "issubclass": lambda kind, kinds: issubclass(unwrapped(kind), unwrapped(kinds)),
            "type": self._make_type(),
            "len": self._memory.length,
            "super": self._super,
            "open": self._unseen(open),
        }
        self._stand_in_ids: set[int] = set()
        self._replacements = REPLACEMENTS if plan is None else WITH_BRANCHES
        self._branches = None if plan is None else Branches(trace, plan, self._is_fixed)
        if self._branches is not None:
            trace.branches = self._branches
            self._builtins |= {
                "int": WITH_BRANCHES[id(int)],
                "__region__": self._branches.region,
                "__joining__": self._branches.joining,
                "__table__": as_table,
                "__can_step__": can_step,
                "__stepped__": stepped,
            }

    def run(self, call: Callable[[], Any]) -> Any:
        """What a call of stand-ins gives, if any other call would give the same."""
        if self._branches is not None:
            call = functools.partial(self._branches.whole, call)
        try:
            result = self._memory.run_without_state(call)
        except Refusal as refusal:
            if refusal is self.trace.refusal:
                raise
            place = describe_line(*self._first_line) if self._first_line else ""
            self.trace.refusal = Refusal(refusal.reason, place)
            raise self.trace.refusal from None
        for real, duplicate in self._arrays.values():
            others = (other for other, _ in self._arrays.values() if other is not real)
            if self._memory.is_written(duplicate) and any(
                np.shares_memory(real, v) for v in others
            ):
                self.trace.refuse("it writes to an array that another one overlaps")
        return result

    def assigned_to(self, owner: type) -> dict[str, Any]:
        stand_in = self._made.get(id(owner), (None, None))[1]
        return assigned(stand_in) if type(stand_in) is Proxy else {}

    def create(self, kind: type) -> Any:
        """A new object, which outlives the call only if something older holds it."""
        made: Any = object.__new__(kind)
        return self._keep(made, Proxy(made, self))

    def __call__(self, value: Any) -> Any:
        if _hides_changes(value):
            return self._unseen(value)
        if type(value) in (Proxy, Traced, _Library) or isinstance(value, _UNCHANGING):
            return value
        if id(value) in self._replacements:
            return self._replacements[id(value)]
        if id(value) not in self._made:
            self._keep(value, self._make(value))
        return self._made[id(value)][1]

    def _keep(self, value: Any, stand_in: Any) -> Any:
        self._made[id(value)] = value, stand_in
        self._stand_in_ids.add(id(stand_in))
        return stand_in

    def _is_fixed(self, value: Any) -> bool:
        """Whether all that can be written through it has been remembered."""
        own = Branches, Rotation, np.ufunc
        return id(value) in self._stand_in_ids or isinstance(value, (*_UNCHANGING, *own))

    def _remembered(self, holder: Any) -> Any:
        self._memory.add(holder)
        if self._branches is not None:
            self._branches.add_holder(holder)
        return holder

    def _namespace(self, source: dict[str, Any]) -> Namespace:
        if id(source) not in self._namespaces:
            self._namespaces[id(source)] = self._remembered(Namespace(source, self, self._builtins))
        return self._namespaces[id(source)]

    def _unseen(self, value: Any) -> Any:
        return _Unseen(value, self.trace) if self.trace.is_strict else value

    def _make(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return self._copy_array(value)
        if isinstance(value, tuple | list | dict | set | collections.deque):
            return self._copy_container(value) if len(value) <= _MAX_ITEMS else self._unseen(value)
        if isinstance(value, types.MethodType):
            return types.MethodType(self(value.__func__), self(value.__self__))
        if isinstance(value, functools.partial):
            return functools.partial(self(value.func), *self(value.args), **self(value.keywords))
        owner = (
            getattr(value, "__self__", None) if isinstance(value, types.BuiltinMethodType) else None
        )
        if owner is not None and not isinstance(owner, types.ModuleType | type):
            return getattr(self(owner), value.__name__)
        if _home(value).startswith("numpy.random"):
            return self._unseen(value)
        if isinstance(value, types.ModuleType):
            is_numerical = _package(value) in (*_NUMERICAL, "math")
            return (
                _Library(value, self)
                if is_numerical
                else Proxy(value, self, self._namespace(vars(value)))
            )
        if isinstance(value, types.SimpleNamespace):
            return self._remembered(Proxy(value, self))
        if type(value) is _CACHED:
            return functools.partial(self._call_cached, value)
        if isinstance(value, ctypes.Array) and vars(type(value)).get("_type_") is ctypes.c_double:
            self.watch.read(id(value), functools.partial(bytes, value))
            return TupleTable(value)
        if isinstance(value, _COMPILED_NUMBERS):
            return self._remembered(Proxy(value, self))
        if _is_library(value) and not _is_users_function(value):
            return self._of_library(value)
        if isinstance(value, types.FunctionType):
            return self._copy_function(value)
        if isinstance(getattr(value, "__dict__", {}).get("py_func"), types.FunctionType):  # Numba's
            return self(value.py_func)
        if isinstance(value, type) and issubclass(value, BaseException):
            return value
        is_compiled = isinstance(value, types.BuiltinFunctionType)
        return self._unseen(value) if is_compiled else self._remembered(Proxy(value, self))

    def _call_cached(self, function: Any, /, *args: Any, **options: Any) -> Any:
        """For constant arguments, what the cache holds. That is looked up again at each step."""
        given = (*args, *options.values())
        if not all(
            type(v) is Proxy or v is None or isinstance(v, str | int | float) for v in given
        ):
            return self(function.__wrapped__)(*args, **options)
        real = {name: unwrapped(value) for name, value in options.items()}
        key = id(function), unwrapped(args), tuple(real.items()), tuple(map(type, given))
        read = functools.partial(function, *unwrapped(args), **real)
        return self(self.watch.read(key, read))

    def _of_scipy(self, value: Any) -> Any:
        """A rotation or an interpolator, or their class. None for anything else."""
        kind = value if isinstance(value, type) else type(value)
        if kind.__name__ == "Rotation" and kind is value:
            return RotationClass(value)
        if kind.__name__ == "Rotation" and value.single:
            self.watch.read(id(value), lambda: value.as_quat().tobytes())
            return rotation_for(value)
        if kind.__name__ not in SETTINGS:
            return None
        if kind is value:
            return lambda *args, **options: Interpolator.built(kind, args, options)
        read = self.watch.read
        return Interpolator(
            value, lambda name: self(read((id(value), name), lambda: getattr(value, name)))
        )

    def _of_library(self, value: Any) -> Any:
        is_scipys = self._branches is not None and _package(value) == "scipy"
        if is_scipys and (stand_in := self._of_scipy(value)) is not None:
            return stand_in
        is_routine = isinstance(value, types.FunctionType | types.BuiltinFunctionType | np.ufunc)
        is_routine |= type(value) is type(np.sum) or value is np.r_ or value is np.c_
        if _package(value) in _NUMERICAL and (is_routine or isinstance(value, type)):
            return LibraryFunction(value) if is_routine else value
        is_pure = _package(value) in _PURE and (is_routine or isinstance(value, type))
        return value if is_pure else self._unseen(value)

    def _copy_array(self, array: np.ndarray[Any, Any]) -> Any:
        if array.size > MAX_OPERATIONS or array.dtype == object:
            return self._unseen(array)
        self.watch.read(id(array), array.tobytes)
        self.watch.read((id(array), "shape"), lambda: hash(array.shape))
        # Views of one array become views of one copy.
        whole: Any = array.base
        is_part = type(whole) is type(array) is np.ndarray and whole.dtype == array.dtype
        if not (is_part and whole.flags.forc and 0 < whole.size <= _MAX_ITEMS and array.size):
            whole = array
        if id(whole) not in self._arrays:
            self._arrays[id(whole)] = whole, self._remembered(traced(whole.copy("K")))
        duplicate = self._arrays[id(whole)][1]
        return duplicate if whole is array else _same_view(array, whole, duplicate)

    def _copy_container(self, container: Any) -> Any:
        # Code that has no source cannot be rewritten, so its tables must take traced indices.
        is_table = self._branches is not None and holds_only_numbers(container)
        if isinstance(container, tuple):
            items = [self(item) for item in entries_of(container).values()]
            return tuple.__new__(TupleTable if is_table else type(container), items)
        duplicate = self._keep(container, (ListTable if is_table else copy.copy)(container))
        if getattr(container, "__dict__", container) is not container:  # of a subclass
            duplicate.__dict__ = self(vars(container))
        kind = built_in_type(container)
        keys = functools.partial(kind.__iter__, container)
        if issubclass(kind, dict):
            self.watch.read_items(
                container, lambda: itertools.chain(keys(), kind.values(container))
            )
        else:
            self.watch.read_items(container, keys)
        put_entries(duplicate, {key: self(item) for key, item in entries_of(container).items()})
        return self._remembered(duplicate)

    def _copy_function(self, function: types.FunctionType) -> Any:
        namespace = self._namespace(function.__globals__)
        code = self.watch.read(id(function), functools.partial(getattr, function, "__code__"))
        self.trace.identity_tests |= identity_tests(code)
        self._first_line = self._first_line or (code.co_filename, code.co_firstlineno)
        closure = function.__closure__ or ()
        new_cells = [cell for cell in closure if id(cell) not in self._made]
        for cell in new_cells:
            self._keep(cell, types.CellType())
        cells = tuple(self._made[id(cell)][1] for cell in closure)
        if self._branches is not None:
            self._branches.add_code(code)
            code = rewritten(function)
        duplicate = types.FunctionType(code, namespace, function.__name__, None, cells)
        stand_in = duplicate if self._branches is None else self._branches.joining(duplicate)
        self._keep(function, stand_in)  # before its parts, which may lead back to it
        for cell in new_cells:
            own, read = self._made[id(cell)][1], functools.partial(getattr, cell, "cell_contents")
            with contextlib.suppress(ValueError):  # not yet assigned
                own.cell_contents = self(self.watch.read(id(cell), read))
            self._remembered(own)
        for name in ("__defaults__", "__kwdefaults__", "__dict__"):
            if getattr(function, name):
                read = functools.partial(getattr, function, name)
                setattr(duplicate, name, self(self.watch.read((id(function), name), read)))
        stand_in.__dict__ = vars(duplicate)
        self._remembered(vars(duplicate))
        return stand_in

    def _isinstance(self, value: Any, kinds: Any) -> bool:
        if type(value) in (Rotation, Interpolator):
            self.trace.refuse(f"it asks for the type of a {type(value).__name__}")
        if type(value) is not Traced:
            return isinstance(unwrapped(value) if type(value) is Proxy else value, unwrapped(kinds))
        return bool(value.is_instance(unwrapped(kinds)))

    def _make_type(self) -> type:
        def type_of(_: type, *args: Any) -> Any:
            if len(args) != 1:
                return type(*args)
            if type(args[0]) is Proxy:
                return self(type(unwrapped(args[0])))
            if self.trace.is_strict and type(args[0]) is TracedArray:  # no probes will follow
                self.trace.refuse("it asks for the type of an array")
            kinds = args[0].kinds if type(args[0]) is Traced else {type(args[0])}
            if len(kinds) > 1:
                self.trace.refuse(TYPE_VARIES)
            (kind,) = kinds
            return self._replacements.get(id(kind), unwrapped(kind))

        return type("type", (), {"__new__": type_of, "real_type": type})

    def _super(self, *args: Any) -> Any:
        frame = sys._getframe(1)
        args = args or (frame.f_locals["__class__"], frame.f_locals[frame.f_code.co_varnames[0]])
        return Proxy(super(*unwrapped(args)), self)


def _is_users_function(value: Any) -> bool:
    """A function goes by its globals, since a wrapper may carry the name of what it wraps."""
    if not isinstance(value, types.FunctionType):
        return False
    package = str(value.__globals__.get("__name__")).partition(".")[0]
    return package not in _NUMERICAL and package not in sys.stdlib_module_names
