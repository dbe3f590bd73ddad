"""What a user asks of an export."""

import dataclasses
import numbers
import re
from pathlib import Path
from typing import Self

import numpy as np

from .._settings.sensing import Sensing
from .._support.arrays import as_choice, as_count
from .._support.files import as_path
from .formulas import Style

_KEYWORDS = """auto break case char const continue default do double else enum extern float for goto
if inline int long register restrict return short signed sizeof static struct switch typedef union
unsigned void volatile while"""
_LIBRARY_HEADERS = """alloca assert complex ctype endian errno features fenv inttypes iso646 limits
locale math newlib setjmp signal stdarg stdbool stddef stdint stdio stdlib string strings tgmath
time unistd wchar wctype"""
_LONGEST_NAME = 48


def _check_name(name: object) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
        raise ValueError(
            f"name must be a C identifier: a letter, then letters, digits or _. Got {name!r}"
        )
    if name in _KEYWORDS.split():
        raise ValueError(f"name must be a C identifier, and {name!r} is a keyword")
    if name.lower() in (*_LIBRARY_HEADERS.split(), "float"):
        raise ValueError(f"name must not be {name!r}, whose header would hide the C library's")
    if len(name) > _LONGEST_NAME:
        raise ValueError(f"name must have at most {_LONGEST_NAME} characters, got {len(name)}")
    return name


@dataclasses.dataclass(frozen=True)
class Request:
    """The checked arguments of `export_c`."""

    folder: Path
    name: str
    style: Style
    sensing: Sensing | None
    bound: int | None
    """On the work of a step, if the user has chosen it."""

    @classmethod
    def checked(
        cls,
        folder: object,
        name: object,
        precision: object,
        bounded: object,
        sensing: Sensing | None,
    ) -> Self:
        place, name = as_path(folder, "folder"), _check_name(name)
        is_single = as_choice("precision", precision, ("double", "float")) == "float"
        if isinstance(bounded, bool | np.bool_):
            return cls(place, name, Style(is_single, bool(bounded)), sensing, None)
        if not isinstance(bounded, numbers.Real):
            raise TypeError(f"bounded must be True, False or an amount of work, got {bounded!r}")
        return cls(place, name, Style(is_single, True), sensing, as_count("bounded", bounded))
