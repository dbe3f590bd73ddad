"""What a function's compiled code shows about it, also where it has no source."""

import dis
import functools
import itertools
import sys
import traceback
from types import CodeType, FrameType

from ..callback import is_arithmetic_error
from .proxies import Namespace


def nested_codes(code: CodeType) -> list[CodeType]:
    """The code, and that of all the functions within it."""
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return [code, *itertools.chain.from_iterable(map(nested_codes, inner))]


@functools.lru_cache(1024)
def identity_tests(code: CodeType) -> frozenset[type]:
    """What it compares by `is`, which no traced value can answer: `bool`, or `object` but None."""
    return frozenset(
        bool if type(first.argval) is bool else object
        for part in nested_codes(code)
        for first, second in itertools.pairwise(dis.get_instructions(part))
        if second.opname == "IS_OP" and (first.opname, first.argval) != ("LOAD_CONST", None)
    )


@functools.lru_cache(1024)
def _may_catch(code: CodeType) -> bool:
    """Each `try` and each `with` has a handler, but a `with` passes its error on."""
    names = [instruction.opname for instruction in dis.get_instructions(code)]
    has_try = names.count("PUSH_EXC_INFO") > names.count("WITH_EXCEPT_START")
    return has_try or "suppress" in code.co_names


def _is_users(frame: FrameType) -> bool:
    return type(frame.f_globals) is Namespace


def error_may_be_caught() -> bool:
    """By one of the user's functions that are now running."""
    frames = (frame for frame, _ in traceback.walk_stack(sys._getframe()))
    return any(_is_users(frame) and _may_catch(frame.f_code) for frame in frames)


def is_functions_own(error: Exception) -> bool:
    """Whether plain numbers would give this error too. Any other is a failure to record."""
    last = error.__traceback__
    assert last is not None
    while last.tb_next is not None:
        last = last.tb_next
    if error.__context__ is not None:  # it may stand for such a failure
        return False
    if isinstance(error, AttributeError | StopIteration):  # Python itself may catch it
        return "NoneType" in str(error)
    if isinstance(error, IndexError) and "out of " in str(error):
        return True
    if not _is_users(last.tb_frame):
        return False
    is_raise = dis.opname[last.tb_frame.f_code.co_code[last.tb_lasti]] == "RAISE_VARARGS"
    # A chain of tests that has no `else` leaves a variable unset, or returns None.
    is_unset = isinstance(error, NameError) or "NoneType" in str(error)
    return is_raise or is_unset or is_arithmetic_error(error)
