"""Joins a law, any observer and the interface into one header and one source."""

import dataclasses
import hashlib
import math
import re
from collections.abc import Callable
from pathlib import Path

from .._plants.forms import NoFormula
from .._plants.model import Model
from .._plants.recording.trace import Refusal
from .._settings.sensing import Sensing
from .._settings.settings import Settings
from .._support.arrays import Array
from .._support.files import replacing
from .design import Design, find_design
from .law_code import feedback_unit
from .observer_code import observer_unit
from .parameters import SharedParameters
from .plan_code import predictive_unit
from .preface import write_preface
from .request import Request
from .self_test import Samples, write_self_test
from .unit import Constants, Unit, count_bytes, expand, pruned, read, renamed

_LARGEST_BOUND = 2 * 10**9
_MISSING_ON_AVR = r"\b(log1p|expm1|asinh|acosh|atanh|erf|erfc)f\("
_PUBLIC_SIZES = {
    "STATES": "N",
    "INPUTS": "M",
    "INTEGRATORS": "NI",
    "PARAMETERS": "PARAMETERS",
    "FULL_ORDER": "NZ",
    "SQUARE_SIZE": "SQUARE",
    "VARYING_SLOPES": "SLOPES",
    "FREE_DIRECTIONS": "FREE",
    "UNKNOWN_COUNT": "UNKNOWNS",
    "HISTORY_LENGTH": "HISTORY",
}
_SEAL = "/* Written by sdrekit, which replaces this file only while its checksum holds: {} */\n"


def _named(code: str, name: str, public: set[str]) -> str:
    """With the user's name in place of sdre. A private name gives way to a public one."""
    names = {old: (name if old.islower() else name.upper()) + old[4:] for old in public}
    return renamed(code, {new: new + "_" for new in names.values()} | names)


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


def _find_clock(design: Design, sensing: Sensing) -> float | None:
    """The time from one step to the next, where either design fixes it."""
    own, other = design.model.sample_time, sensing.model.sample_time
    if own is not None and other is not None and not math.isclose(own, other, rel_tol=2e-7):
        raise ValueError(
            f"observer must have the controller's sample time, {own:g}, or none, got {other:g}"
        )
    return other or own


def _find_units(design: Design, request: Request, parameters: SharedParameters) -> list[Unit]:
    """The law comes last."""
    sensing, style = request.sensing, request.style
    shared = {"OBSERVED": int(sensing is not None)}
    law_unit = feedback_unit if design.settings.horizon is None else predictive_unit
    law = law_unit(design, style, parameters.values, shared)
    if sensing is None:
        return [law]
    clock = _find_clock(design, sensing)
    return [observer_unit(sensing, style, parameters.of_observer, clock, shared), law]


def _with_spare_work(units: list[Unit], bound: int | None) -> list[Unit]:
    """Each gets what it asks for beyond its least, or that share of what a given bound leaves."""
    leasts = [int(unit.constants["WORK_OF_STEP"]) for unit in units]
    spares = [int(unit.constants.get("WORK_OF_SPARE", 0)) for unit in units]
    if bound is not None:
        if (extra := bound - sum(leasts)) < 0:
            raise ValueError(
                f"bounded must be True or at least {sum(leasts)} for this controller, got {bound}"
            )
        spares = [extra * spare // max(sum(spares), 1) for spare in spares[:-1]]
        spares.append(extra - sum(spares))
    return [
        dataclasses.replace(unit, constants={**unit.constants, "WORK_OF_STEP": least + spare})
        for unit, least, spare in zip(units, leasts, spares, strict=True)
    ]


def _public_sizes(units: list[Unit]) -> dict[str, int]:
    law = units[-1].constants
    sizes = {public: int(law[own]) for public, own in _PUBLIC_SIZES.items()}
    sizes["GAIN_SIZE"] = sizes["INPUTS"] * sizes["FULL_ORDER"]
    if "HORIZON" in law:
        sizes |= {key: int(law[key]) for key in ("HORIZON", "CONSTRAINTS")}
    if law["OBSERVED"]:
        sizes["OUTPUTS"] = int(units[0].constants["MB"])
    if law["BOUNDED"]:
        sizes["WORK_BOUND"] = sum(int(unit.constants["WORK_OF_STEP"]) for unit in units)
        if sizes["WORK_BOUND"] > _LARGEST_BOUND:
            raise ValueError(
                f"bounded would allow a step {sizes['WORK_BOUND']:.1e} instructions, which is "
                "no real-time bound. Use a smaller model or horizon"
            )
    return sizes


def _write_code(design: Design, request: Request) -> tuple[str, str]:
    """The header and the source. They have none of the user's text but in the preface."""
    parameters = SharedParameters(design, request.sensing)
    units = _with_spare_work(_find_units(design, request, parameters), request.bound)
    is_single = request.style.is_single
    types, codes = ("\n".join(parts) for parts in zip(*(u.write() for u in units), strict=True))
    sizes = _public_sizes(units)
    declarations = f"typedef {'float' if is_single else 'double'} sdre_real;\n\n"
    declarations += "".join(f"#define SDRE_{key} {size}\n" for key, size in sizes.items())
    constants: Constants = {
        **units[-1].constants,
        "NEEDS_AVR_FUNCTIONS": int(bool(re.search(_MISSING_ON_AVR, codes))),
    }
    header = expand("controller.h", constants, {"declarations.h": f"{declarations}\n{types}"}.get)
    source = pruned(expand("controller.c", constants, {"units.c": codes}.get))
    public = set(re.findall(r"\b(?:sdre|SDRE)_\w+", header))
    header, source = (_named(code, request.name, public) for code in (header, source))
    sizes["BYTES"] = count_bytes(types, 4 if is_single else 8)
    preface = write_preface(design, request.name, request.style, parameters, sizes)
    header = "\n".join([preface, read("licence.h"), re.sub(r"\n{3,}", "\n\n", header)])
    return header, f'#include "{request.name}.h"\n\n{source}'


def export(
    model: Model,
    settings: Settings,
    sizes: tuple[int, int],
    values: Array,
    request: Request,
    sample: Callable[[Design], Samples] | None = None,
) -> tuple[Path, ...]:
    """`sample` runs the Python controller for a self-test, if one is wanted."""
    name, folder = request.name, request.folder
    try:
        design = find_design(model, settings, *sizes, values)
        header, source = _write_code(design, request)
    except (NoFormula, Refusal) as cause:
        raise ValueError(f"this controller cannot be exported to C: {cause}") from None
    texts = {folder / f"{name}.h": header, folder / f"{name}.c": source}
    if sample is not None:
        test = write_self_test(sample(design), request.style)
        test = _named(test, name, set(re.findall(r"\b(?:sdre|SDRE)_\w+", test)))
        texts[folder / f"{name}_self_test.c"] = f'#include "{name}.h"\n\n{test}'
    for path in texts:
        _require_free(path)
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"folder must be a folder, and {folder} is a file")
    folder.mkdir(parents=True, exist_ok=True)
    with replacing(*texts) as files:
        for file, text in zip(files, texts.values(), strict=True):
            file.write(_sealed(text).encode())
    return tuple(texts)
