"""A model's functions and tables, as C."""

import dataclasses
import itertools
import re
import string
import textwrap
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from .._support import _core
from .._support.arrays import Array
from .formulas import Formulas, Style, literal

_ARGUMENTS = {"c": r"\bc->", "x": r"\bx\[", "u": r"\bu\[", "w": r"\bw\[", "out": r"\bout\b"}
_SIGNATURE = "const context* c, const real* x, const real* u, real* RESTRICT out"
# A compiler's time grows faster than a function's length, so a long one is written in parts.
_LONGEST_WHOLE, _PART = 400, 100
_SHORT_NAMES = ["".join(pair) for pair in itertools.product("abefgh", string.ascii_lowercase)]


@dataclasses.dataclass(frozen=True)
class Function:
    text: str
    work: int


def _body(lines: Sequence[str], arguments: Iterable[str]) -> str:
    code = "\n".join(lines)
    unused = [f"(void){name};" for name in arguments if not re.search(_ARGUMENTS[name], code)]
    return "{\n" + "".join(f"  {line}\n" for line in [*unused, *lines]) + "}"


def _share_values(parts: Sequence[Sequence[str]]) -> tuple[dict[str, str], int]:
    """Each value that a later part reads gets a place in `w`, which is reused after the last."""
    mentions = [dict.fromkeys(re.findall(r"\bv\d+", " ".join(part))) for part in parts]
    last_parts = {name: k for k, names in enumerate(mentions) for name in names}
    places: dict[str, str] = {}
    free: list[str] = []
    count = 0
    for k, names in enumerate(mentions):
        for name in names:
            if name not in places and last_parts[name] > k:
                places[name], count = (free.pop(), count) if free else (f"w[{count}]", count + 1)
        free += [places[name] for name in names if name in places and last_parts[name] == k]
    return places, count


def _write_part(name: str, lines: Sequence[str], places: Mapping[str, str]) -> str:
    """With short names and no spaces, since nobody reads it and a robot has thousands."""
    names, spare = dict(places), iter(_SHORT_NAMES)
    for value in re.findall(r"\bv\d+", " ".join(lines)):
        if value not in names:
            names[value] = next(spare)
    own = [short for value, short in names.items() if value not in places]
    code = " ".join(line.removeprefix("const real ").replace(" ", "") for line in lines)
    code = f"real {', '.join(own)}; " * bool(own) + re.sub(r"\bv\d+", lambda v: names[v[0]], code)
    body = _body(
        textwrap.wrap(code, 98, break_long_words=False, break_on_hyphens=False), _ARGUMENTS
    )
    return f"static SEPARATE void {name}({_SIGNATURE}, real* RESTRICT w) {body}\n\n"


def write_function(
    name: str,
    meaning: str,
    source: Formulas | _core.Expression,
    size: int,
    style: Style,
    outputs: Mapping[int, int] | None = None,
) -> Function:
    """`model_NAME` writes so many entries: the nodes of `outputs`, or else a column, and zeros."""
    formulas = Formulas(source) if isinstance(source, _core.Expression) else source
    outputs = formulas.places(1) if outputs is None else outputs
    lines, parts = formulas.write(outputs, style), ""
    if len(lines) > _LONGEST_WHOLE:
        pieces = [lines[k : k + _PART] for k in range(0, len(lines), _PART)]
        places, count = _share_values(pieces)
        names = [f"model_{name}_{k}" for k in range(len(pieces))]
        parts = "".join(map(_write_part, names, pieces, itertools.repeat(places)))
        lines = [f"real w[{count + 1}];", *(f"{part}(c, x, u, out, w);" for part in names)]
    body = _body([f"fill(out, 0, {size});", *lines], "" if parts else "cxu")
    text = f"{parts}/* {meaning} */\nstatic void model_{name}({_SIGNATURE}) {body}"
    return Function(text, 50 + size // 2 + formulas.count_work(outputs))


def write_table(name: str, values: Array | Sequence[int], style: Style) -> str:
    """It ends with a spare 0, since C has no empty arrays."""
    if isinstance(values, np.ndarray):
        kind, entries = "real", [literal(value, style.is_single) for value in values.flat]
    else:
        kind, entries = "int", list(map(str, values))
    text = f"static const {kind} {name}[] = {{{', '.join([*entries, '0'])}}};"
    return textwrap.fill(text, 100, subsequent_indent="    ", break_on_hyphens=False)


def write_model(
    tables: Mapping[str, Array | Sequence[int]], functions: Iterable[Function], style: Style
) -> str:
    """What a unit includes as `model.h`."""
    texts = "\n".join(write_table(name, values, style) for name, values in tables.items())
    parts = "/* ---- The model ---- */", texts, *(function.text for function in functions)
    return "\n\n".join(parts) + "\n"


def without_noise(values: Array, style: Style) -> Array:
    """A search leaves round-off where 0 belongs, which may be too small for a float."""
    return np.where(style.is_single & (np.abs(values) < np.finfo(np.float32).tiny), 0.0, values)
