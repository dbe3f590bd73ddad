"""The parts of the C that are written for one controller."""

import re
import textwrap
from collections.abc import Iterable, Mapping

import numpy as np

from .._plants.recording.trace import OPERATIONS
from .._support import _core
from .._support.arrays import Array
from .design import Design
from .formulas import Formulas, Node, literal

# What the error of the gain can be held to, in double and in single precision.
_LEAST_TOLERANCE = 1e-7, 1e-4
_HISTORY_LENGTH = 5, 3
_ARGUMENTS = {"c": "c->", "x": "x[", "u": "u["}


def gain_tolerance(design: Design, is_single: bool) -> float:
    return min(max(10 * design.settings.tol, _LEAST_TOLERANCE[is_single]), 1e-2)


class ModelCode:
    """`c/model.h` declares what this writes. Matrices have rows of the full order's length."""

    def __init__(self, design: Design, is_single: bool) -> None:
        self._design, self._is_single = design, is_single
        self._n, self._m = design.b.shape
        self._order = self._n + len(design.integrated)
        self._slopes = self._square(design.rate.jacobian(self._n))
        entries = sorted(self._places(self._slopes).items())
        self._varying = {k: node for k, node in entries if self._slopes.varies[node]}
        self._cuts = design.rate.cuts() if design.a is None else None

    @property
    def sizes(self) -> dict[str, int]:
        """As in `c/sizes.h`."""
        design = self._design
        return {
            "STATES": self._n,
            "INPUTS": self._m,
            "INTEGRATORS": len(design.integrated),
            "PARAMETERS": design.parameters.size,
            "VARYING_SLOPES": len(self._varying),
            "FREE_DIRECTIONS": len(design.free),
            "HISTORY_LENGTH": _HISTORY_LENGTH[self._is_single],
        }

    @property
    def options(self) -> dict[str, object]:
        """As in `c/options.h`."""
        design, model = self._design, self._design.model
        takes_time = any(
            g.uses(OPERATIONS["time"]) for g in (design.rate, design.b, design.q, design.r)
        )
        takes_time |= design.a is not None and design.a.uses(OPERATIONS["time"])
        paths = [graph for graph in (design.path, design.feedforward) if graph is not None]
        return {
            "SINGLE": int(self._is_single),
            "DISCRETE": int(model.sample_time is not None),
            "SAMPLED": int(model.sample_time is not None and not model.is_map),
            "PERIOD": literal(model.sample_time or 0.0, self._is_single),
            "GAIN_TOLERANCE": literal(gain_tolerance(design, self._is_single), self._is_single),
            "BUDGET": min(design.settings.max_iterations or 0, 100),
            "FORM_IS_GIVEN": int(design.a is not None),
            "SWITCHES": 0 if self._cuts is None else design.rate.switches().shape[0],
            "CUTS": 0 if self._cuts is None else self._cuts.shape[0],
            "ANGLES": len(design.angles),
            "QUATERNIONS": len(model.quaternions),
            "TAKES_TIME": int(takes_time),
            "TARGET_MOVES": int(takes_time or any(g.uses(OPERATIONS["state"]) for g in paths)),
            "IS_TRAJECTORY": int(design.settings.trajectory is not None),
            "FEEDFORWARD_IS_GIVEN": int(design.feedforward is not None),
        }

    def write(self) -> str:
        return "\n\n".join([*self._tables(), *self._functions()]) + "\n"

    def _tables(self) -> list[str]:
        design = self._design
        largest = float(np.finfo(np.float32 if self._is_single else float).max)
        lower, upper = self._limits(largest)
        numbers = {
            "first_parameters": design.parameters,
            "lower_limits": lower,
            "upper_limits": upper,
            "integrated": design.integrated,
            "integral_weights": np.diag(design.integral_weight),
            "free_directions": self._without_noise(design.free),
            "first_unknowns": self._without_noise(design.first_unknowns),
        }
        lines = ["/* Each table ends with a spare 0, since C has no empty arrays. */"]
        for name, values in numbers.items():
            lines.append(_table("real", name, (literal(v, self._is_single) for v in values.flat)))
        lines.append(_table("int", "angles", map(str, design.angles)))
        lines.append(_table("int", "quaternions", map(str, design.model.quaternions)))
        lines.append(_table("int", "slope_places", map(str, self._varying)))
        return ["\n".join(lines)]

    def _limits(self, largest: float) -> Array:
        limits = self._design.limits
        return np.where(np.abs(limits) > largest, np.copysign(np.inf, limits), limits)

    def _without_noise(self, values: Array) -> Array:
        """A search leaves round-off where 0 belongs, which may be too small for a float."""
        is_lost = self._is_single & (np.abs(values) < np.finfo(np.float32).tiny)
        return np.where(is_lost, 0.0, values)

    def _functions(self) -> list[str]:
        design, n, m = self._design, self._n, self._m
        rate, b, q, r = map(Formulas, (design.rate, design.b, design.q, design.r))
        less = ", less x" * design.model.is_map
        for i in range(n * design.model.is_map):
            rate.subtract((i, 0), Node("state", (), i))
        for (i, j), weight in np.ndenumerate(design.integral_weight):
            q.entries[n + i, n + j] = q.constant(weight)
        fixed = {
            k: node for k, node in self._places(self._slopes).items() if k not in self._varying
        }
        a = None if design.a is None else self._square(design.a)
        rounding = design.rate.rounding() if design.a is None else None
        jumps = design.rate.jumps() if design.a is None else None
        varying = dict(enumerate(self._varying.values()))
        transposed = {j * self._order + i: node for (i, j), node in b.entries.items()}
        write = self._function
        return [
            write("rate", f"f(x) + B(x)u{less}.", rate, "N"),
            write("rounding", "A bound on its round-off, over epsilon.", rounding, "N"),
            write(
                "cuts",
                "These change sign at its kinks and jumps, and then at its edges.",
                self._cuts,
                "CUTS",
            ),
            write(
                "jumps", "What its jumps add to the mean Jacobian: see add_jumps.", jumps, "SQUARE"
            ),
            write(
                "slopes",
                "The entries of its Jacobian that depend on x: see slope_places.",
                self._slopes,
                "SLOPES",
                varying,
            ),
            write("fixed_slopes", "The rest of the Jacobian.", self._slopes, "SQUARE", fixed),
            write("a", f"A(x){less and ' - I'}, where it is given.", a, "SQUARE"),
            write("b", "B(x), transposed.", b, "WIDE", transposed),
            write("q", "Q(x), and the integrators' weight.", q, "SQUARE"),
            write("r", "R(x).", r, "M * M", self._places(r, m)),
            write(
                "target", "The target at the time x[0], and then its rate.", design.path, "2 * N"
            ),
            write("feedforward", "Its input, where that is given.", design.feedforward, "M"),
        ]

    def _square(self, graph: _core.Expression) -> Formulas:
        """For a map, less I."""
        formulas = Formulas(graph)
        for i in range(self._n * self._design.model.is_map):
            formulas.subtract((i, i), Node("constant", (), 1.0))
        return formulas

    def _places(self, formulas: Formulas, width: int | None = None) -> dict[int, int]:
        return {i * (width or self._order) + j: node for (i, j), node in formulas.entries.items()}

    def _function(
        self,
        name: str,
        meaning: str,
        source: Formulas | _core.Expression | None,
        size: str,
        outputs: Mapping[int, int] | None = None,
    ) -> str:
        """Unless its `outputs` are given, it writes a whole column or square matrix."""
        formulas = Formulas(source) if isinstance(source, _core.Expression) else source
        lines = []
        if formulas is not None:
            whole = self._places(formulas, None if size == "SQUARE" else 1)
            lines = formulas.write(whole if outputs is None else outputs, self._is_single)
        code = "\n".join(lines)
        unused = [
            f"(void){k};"
            for k, use in _ARGUMENTS.items()
            if not re.search(rf"\b{re.escape(use)}", code)
        ]
        body = "".join(f"  {line}\n" for line in [*unused, f"fill(out, 0, {size});", *lines])
        arguments = "const context* c, const real* x, const real* u, real* restrict out"
        return f"/* {meaning} */\nstatic void model_{name}({arguments}) {{\n{body}}}"


def _table(kind: str, name: str, entries: Iterable[str]) -> str:
    text = f"static const {kind} {name}[] = {{{', '.join([*entries, '0'])}}};"
    return textwrap.fill(text, 100, subsequent_indent="    ", break_on_hyphens=False)
