"""Joins the solver and a controller's own parts into one header and one source."""

import hashlib
import re
from collections.abc import Mapping
from importlib import resources
from pathlib import Path

from .._plants.model import Model
from .._settings.settings import Settings
from .._support.arrays import Array, as_choice
from .._support.files import as_path, replacing
from .design import find_design
from .formulas import OWN_FUNCTIONS
from .model_code import ModelCode
from .preface import count_bytes, write_preface

_KEYWORDS = """auto break case char const continue default do double else enum extern float for goto
if inline int long register restrict return short signed sizeof static struct switch typedef union
unsigned void volatile while"""
_LIBRARY_HEADERS = """alloca assert complex ctype endian errno features fenv inttypes iso646 limits
locale math newlib setjmp signal stdarg stdbool stddef stdint stdio stdlib string strings tgmath
time unistd wchar wctype"""
_LONGEST_NAME = 48
_SEAL = "/* Written by sdrekit, which replaces this file only while its checksum holds: {} */\n"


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


def _read(file: str) -> str:
    return resources.files(__package__).joinpath("c", file).read_text("utf-8")


def _renamed(code: str, name: str) -> str:
    return re.sub(
        r"\b(sdre|SDRE)_", lambda old: f"{name if old[1] == 'sdre' else name.upper()}_", code
    )


def _join(file: str, name: str, own_parts: Mapping[str, str]) -> str:
    """The file with its own includes in their places. It has none of the user's text but `name`."""

    def part(include: re.Match[str]) -> str:
        return (own_parts[include[1]] if include[1] in own_parts else _read(include[1])) + "\n"

    code = re.sub(r"^// clang-format .*\n", "", _read(file), flags=re.M)
    code = re.sub(r'^#include "(\w+\.h)"\n', part, code, flags=re.M)
    return _renamed(re.sub(r"\n{3,}", "\n\n", code), name)


def _defines(values: Mapping[str, object], prefix: str = "") -> str:
    return "".join(f"#define {prefix}{key} {value}\n" for key, value in values.items())


def _with_operations(functions: str) -> str:
    used = [f"real {own}(" for own in OWN_FUNCTIONS.values() if re.search(rf"\b{own}\(", functions)]
    blocks = [b.strip() for b in _read("operations.h").split("\n\n") if any(u in b for u in used)]
    return "\n\n".join(["/* ---- The plant ---- */", *blocks, functions])


def _sealed(text: str) -> str:
    return _SEAL.format(hashlib.sha256(text.encode()).hexdigest()[:16]) + text


def _require_free(path: Path) -> None:
    if not path.exists():
        return
    # Version control may have changed the line ends, which reading as text undoes.
    text = path.read_text("utf-8", "replace") if path.is_file() else ""
    if text != _sealed(text.partition("\n")[2]):
        cause = "has been edited" if text.startswith(_SEAL[:21]) else "was not written by an export"
        raise FileExistsError(f"{path} {cause}, so it is kept. Move it, or choose another name")


def export(
    model: Model,
    settings: Settings,
    sizes: tuple[int, int],
    values: Array,
    folder: object,
    name: object,
    precision: object,
) -> tuple[Path, Path]:
    place, name = as_path(folder, "folder"), _check_name(name)
    precision = as_choice("precision", precision, ("double", "float"))
    design = find_design(model, settings, *sizes, values)
    code = ModelCode(design, precision == "float")
    typedef = f"typedef {precision} sdre_real;\n\n"
    header = _join("controller.h", name, {"sizes.h": typedef + _defines(code.sizes, "SDRE_")})
    struct_bytes = count_bytes(_read("controller.h"), code.sizes, 4 if precision == "float" else 8)
    header = "\n".join(
        [write_preface(design, name, precision, struct_bytes), _read("licence.h"), header]
    )
    parts = {
        "controller.h": "",
        "options.h": _defines(code.options),
        "model.h": _with_operations(code.write()),
    }
    source = f'#include "{name}.h"\n' + _join("controller.c", name, parts)

    paths = place / f"{name}.h", place / f"{name}.c"
    for path in paths:
        _require_free(path)
    if place.exists() and not place.is_dir():
        raise NotADirectoryError(f"folder must be a folder, and {place} is a file")
    place.mkdir(parents=True, exist_ok=True)
    with replacing(*paths) as files:
        for file, text in zip(files, (header, source), strict=True):
            file.write(_sealed(text).encode())
    return paths
