"""A program with which users check an export on their own compiler and board."""

from typing import NamedTuple

import numpy as np

from .._support.arrays import Array
from .formulas import Style
from .functions import without_noise, write_table
from .unit import expand


class Samples(NamedTuple):
    """Steps of the Python controller, one in each row."""

    times: Array
    given: Array
    """The states, or the readings."""
    inputs: Array
    first_state: Array
    """Or the first estimate."""
    is_planned: bool


def _tolerance(samples: Samples, style: Style) -> float:
    """A plan's input is right to about the root of its tolerance. A bounded step may be behind."""
    if samples.is_planned or style.is_bounded:
        return 3e-2
    return 5e-3 if style.is_single else 1e-4


def write_self_test(samples: Samples, style: Style) -> str:
    if (np.ptp(samples.inputs, axis=0) <= 1e-6 * np.abs(samples.inputs).max(axis=0)).all():
        raise ValueError(
            "self_test must be a state from which the input varies. From this one it rests, or "
            "stays at its limits, so a wrong export could pass"
        )
    # Each input counts by its range, or by its size where round-off in that would matter.
    sizes = np.maximum(np.ptp(samples.inputs, axis=0), 0.01 * np.abs(samples.inputs).max(axis=0))
    # One that hardly moves may be the round-off of others.
    sizes = np.maximum(sizes, 1e-3 * sizes.max() * (sizes < 1e-9 * sizes.max()))
    tables = {
        "times": samples.times,
        "given": samples.given,
        "expected": samples.inputs,
        "allowed": _tolerance(samples, style) * sizes,
    } | ({"first_state": samples.first_state} if style.is_bounded else {})
    lines = [
        f"#define SAMPLES {len(samples.times)}",
        f"#define GIVEN {samples.given.shape[1]}",
        *(write_table(name, without_noise(v, style), style) for name, v in tables.items()),
    ]
    text = "\n".join(lines).replace("const real", "const sdre_real") + "\n"
    return expand("self_test.c", {"BOUNDED": int(style.is_bounded)}, {"samples.h": text}.get)
