"""The comment that opens an exported header."""

import math
import re
import textwrap

from .design import Design
from .model_code import gain_tolerance


def as_comment(text: str) -> str:
    """With nothing left that a compiler or a reader could take for more than text."""
    return "".join(
        c if c.isalnum() or c in " _-+.,:;'()[]=<>%^" else f"<U+{ord(c):04X}>" for c in text
    )


def count_bytes(header: str, sizes: dict[str, int], real_bytes: int) -> int:
    """The size of the header's struct, where an int has four bytes."""
    known = {f"SDRE_{name}": size for name, size in sizes.items()}

    def value_of(formula: str) -> int:
        formula = re.sub(r"SDRE_\w+", lambda name: str(known[name[0]]), formula)
        formula = re.sub(r"\(([^()]*)\)", lambda inner: str(value_of(inner[1])), formula)
        return sum(math.prod(map(int, term.split("*"))) for term in formula.split("+"))

    for name, formula in re.findall(r"^#define (SDRE_\w+) \((.*)\)$", header, re.M):
        known[name] = value_of(formula)
    lengths = re.findall(r"^  sdre_real \w+(?:\[(.*)\])?;", header, re.M)
    integers = len(re.findall(r"^  int \w+;", header, re.M))
    total = real_bytes * sum(value_of(length or "1") for length in lengths) + 4 * integers
    return -(-total // real_bytes) * real_bytes


def _list_signals(design: Design) -> list[str]:
    context, (n, m) = design.model.context, design.b.shape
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
    lines += ["Parameters:"] * bool(context.parameters.places)
    for name, (place, shape) in context.parameters.places.items():
        first = ", ".join(f"{value:g}" for value in design.parameters[place][:6])
        extent = f"{place.start} to {place.stop - 1}, row by row" if shape else place.start
        lines.append(f"  values[{extent}] {as_comment(name)}, at first {first}")
    return lines


def _describe_time(design: Design) -> str:
    if design.model.sample_time is None:
        return "The design is continuous, so step it much faster than the closed loop moves."
    return (
        f"The design is discrete: step it every {design.model.sample_time:g}, and hold u between."
    )


def write_preface(design: Design, name: str, precision: str, struct_bytes: int) -> str:
    tolerance = gain_tolerance(design, precision == "float")
    paragraphs = [
        f"{name}: an SDRE controller in C99, in {precision}. Link {name}.c with libm.",
        f"{_describe_time(design)} t matters only to a model or a target that depends on it, and "
        "to the integrators of a continuous design.",
        f"Return codes: 0 is within the tolerance and certified, 1 certified only, 2 held the last "
        f"gain, 3 bad input, 4 no gain yet. The enum below says more. The tolerance is "
        f"{tolerance:g} of each row of the gain.",
        f"Memory: one {name}_controller of {struct_bytes} bytes, and some stack. There is no heap, "
        "and no global that changes. Every loop has a cap.",
    ]
    blocks = [textwrap.wrap(paragraph, 96, break_long_words=False) for paragraph in paragraphs]
    blocks.insert(1, _list_signals(design))
    lines = [line for block in blocks for line in ["", *block]][1:]
    return "/* " + "\n".join(f" * {line}".rstrip() for line in lines)[3:] + "\n */\n"
