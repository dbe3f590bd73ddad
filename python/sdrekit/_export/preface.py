"""The comment that opens an exported header."""

import textwrap
from collections.abc import Mapping

from .design import Design
from .formulas import Style
from .parameters import SharedParameters
from .plan_code import describe_plans
from .plant_code import gain_tolerance


def as_comment(text: str) -> str:
    """With nothing left that a compiler or a reader could take for more than text."""
    return "".join(
        c if c.isalnum() or c in " _-+.,:;'()[]=<>%^" else f"<U+{ord(c):04X}>" for c in text
    )


def _list_signals(design: Design, parameters: SharedParameters) -> list[str]:
    context, n, m = design.model.context, design.plant.n, design.plant.m
    lines = ["States, in order:"]
    for i, name in enumerate(context.state_names or [""] * n):
        lines.append(
            f"  x[{i}] {as_comment(name)}"
            + " (an angle: its error wraps)" * (i in design.angles)
            + " (the w of a quaternion w, x, y, z)" * (i in design.model.quaternions)
        )
    lines.append("Inputs:")
    for j, name in enumerate(context.input_names or [""] * m):
        limits = " (from {:g} to {:g})".format(*design.limits[:, j])
        lines.append(f"  u[{j}] {as_comment(name)}" + limits * (design.settings.limits is not None))
    lines += ["Parameters:"] * bool(parameters.places)
    for name, (place, shape) in parameters.places.items():
        first = ", ".join(f"{value:g}" for value in parameters.values[place][:6])
        extent = f"{place.start} to {place.stop - 1}, row by row" if shape else place.start
        lines.append(f"  values[{extent}] {as_comment(name)}, at first {first}")
    return lines


def _describe_law(design: Design, style: Style) -> list[str]:
    if design.settings.horizon is not None:
        return describe_plans(design, style)
    timing = "The design is continuous, so step it much faster than the closed loop moves."
    if period := design.model.sample_time:
        timing = f"The design is discrete: step it every {period:g}, and hold u between."
    return [
        f"{timing} t matters only to a model or a target that depends on it, and to the "
        "integrators or the observer of a continuous design.",
        "Return codes: 0 is within the tolerance and certified, 1 certified only, 2 held the last "
        "gain, 3 bad input, 4 no gain yet. The enums below say more. The tolerance is "
        f"{gain_tolerance(design.settings.tol, style):g} of each row of the gain.",
    ]


def write_preface(
    design: Design, name: str, style: Style, parameters: SharedParameters, sizes: Mapping[str, int]
) -> str:
    precision = "float" if style.is_single else "double"
    paragraphs = [
        f"{name}: an SDRE controller in C99, in {precision}. Link {name}.c with libm.",
        *_describe_law(design, style),
        f"Memory: one {name}_controller of {sizes['BYTES']} bytes, and some stack. There is no "
        "heap, and no global that changes. Every loop has a cap.",
    ]
    if "OUTPUTS" in sizes:
        paragraphs.append(
            f"A step takes the readings y[{sizes['OUTPUTS']}], from which an observer estimates x. "
            f"Give NaN for a reading that is missing."
        )
    if "WORK_BOUND" in sizes:
        paragraphs.append(
            f"Work: no step takes more than {sizes['WORK_BOUND']} units, whatever its input. A "
            "unit is at most one instruction of a Cortex-M4F in float, with gcc -O2 and newlib. On "
            "another processor, time a step and scale by the bound over that step's `work`."
        )
    blocks = [textwrap.wrap(paragraph, 96, break_long_words=False) for paragraph in paragraphs]
    blocks.insert(1, _list_signals(design, parameters))
    lines = [line for block in blocks for line in ["", *block]][1:]
    return "/* " + "\n".join(f" * {line}".rstrip() for line in lines)[3:] + "\n */\n"
