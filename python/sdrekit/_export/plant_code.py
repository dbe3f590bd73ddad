"""What every unit has of its plant: its sizes, f, and the parts of A(x)."""

from collections.abc import Sequence

from .._plants.recording.trace import OPERATIONS
from .._support import _core
from .formulas import Formulas, Node, Style, literal
from .functions import Function, write_function
from .graphs import Plant

# What the error of the gain can be held to, in double and in single precision.
_LEAST_TOLERANCE = 1e-7, 1e-4
_HISTORY_LENGTH = 5, 3
_LONGEST_WITH_EXACT_ROUNDING = 1500
# The pieces of a mean Jacobian with no bound on the work. With one, two resolve several turns of an
# angle, and 48 a step of friction that is 10⁴ times narrower than the segment.
_PIECES, _SMOOTH_PIECES, _STEEP_PIECES = 80, 2, 48


def _count_pieces(cuts: int, switches: int, style: Style) -> int:
    if not style.is_bounded:
        return _PIECES
    if cuts > switches:
        return _STEEP_PIECES
    return min(6 + 3 * switches, _STEEP_PIECES) if switches else _SMOOTH_PIECES


def _rounding_of(rate: _core.Expression) -> Formulas:
    """The exact bound takes six times the code of f, so a long f gets the sizes of its terms."""
    if len(rate) <= _LONGEST_WITH_EXACT_ROUNDING:
        return Formulas(rate.rounding())
    sizes = Formulas(rate)
    sizes.take_term_sizes()
    return sizes


def gain_tolerance(tol: float, style: Style) -> float:
    return min(max(10 * tol, _LEAST_TOLERANCE[style.is_single]), 1e-2)


def takes_time(*graphs: _core.Expression | None) -> bool:
    return any(graph is not None and graph.uses(OPERATIONS["time"]) for graph in graphs)


class PlantCode:
    """The Riccati equation has this `order`, and its B so many `columns`. Where it is sampled or a
    map, `period` is the time of a sample.
    """

    def __init__(
        self, plant: Plant, style: Style, order: int, columns: int, period: float | None, tol: float
    ) -> None:
        self._plant, self.style, self._order = plant, style, order
        model, n, joint = plant.model, plant.n, plant.joint
        arguments = joint.shape[0]
        slopes = self.square(joint.jacobian(arguments))
        places = sorted(
            item for item in slopes.places(arguments).items() if item[0] < n * arguments
        )
        varying = {place: node for place, node in places if slopes.varies[node]}
        cuts = joint.cuts().shape[0] if plant.a is None else 0
        switches = joint.switches().shape[0] if cuts else 0
        self.constants: dict[str, int | str] = {
            "N": n,
            "M": plant.m,
            "NZ": order,
            "MB": columns,
            "SQUARE": order * order,
            "WIDE": columns * order,
            "ARGUMENTS": arguments,
            "SLOPES": len(varying),
            "CUTS": cuts,
            "SWITCHES": switches,
            "PIECES": _count_pieces(cuts, switches, style),
            "HISTORY": _HISTORY_LENGTH[style.is_single],
            "QUATERNIONS": len(model.quaternions),
            "AFFINE": int(model.is_affine),
            "FORM_IS_GIVEN": int(plant.a is not None),
            "IS_MAP": int(model.is_map),
            "DISCRETE": int(period is not None),
            "SAMPLED": int(period is not None and not model.is_map),
            "SINGLE": int(style.is_single),
            "BOUNDED": int(style.is_bounded),
            "PERIOD": literal(period or 0.0, style.is_single),
            "GAIN_TOLERANCE": literal(gain_tolerance(tol, style), style.is_single),
        }
        self.tables: dict[str, Sequence[int]] = {
            "quaternions": model.quaternions,
            "slope_places": list(varying),
        }
        self.functions: dict[str, Function] = {}
        rate = Formulas(plant.rate)
        for i in range(n * model.is_map):
            rate.subtract((i, 0), Node("state", (), i))
        less = ", less x" * model.is_map
        self.add("rate", f"f(x, u){less}.", rate, n)
        self.add("rounding", "About its round-off, over epsilon.", _rounding_of(plant.rate), n)
        meaning = "The entries of its Jacobian that vary: see slope_places."
        self.add("slopes", meaning, slopes, len(varying), dict(enumerate(varying.values())))
        fixed = {place: node for place, node in places if place not in varying}
        self.add("fixed_slopes", "The rest of the Jacobian.", slopes, n * arguments, fixed)
        if cuts:
            meaning = "These change sign at its kinks and jumps, and then at its edges."
            self.add("cuts", meaning, joint.cuts(), cuts)
            jumps = Formulas(joint.jumps())
            own = {k: node for k, node in jumps.places(arguments).items() if k < n * arguments}
            self.add("jumps", "What its jumps add: see add_jumps.", jumps, n * arguments, own)
        if plant.a is not None:
            self.add_rows("a", f"A(x){less and ' - I'}.", self.square(plant.a), order)

    def square(self, graph: _core.Expression) -> Formulas:
        """For a map, less I."""
        formulas = Formulas(graph)
        for i in range(self._plant.n * self._plant.model.is_map):
            formulas.subtract((i, i), Node("constant", (), 1.0))
        return formulas

    def add(
        self,
        name: str,
        meaning: str,
        source: Formulas | _core.Expression,
        size: int,
        outputs: dict[int, int] | None = None,
    ) -> None:
        self.functions[name] = write_function(name, meaning, source, size, self.style, outputs)

    def add_rows(
        self, name: str, meaning: str, matrix: Formulas, rows: int, width: int | None = None
    ) -> None:
        """By default the rows have the length of the equation's order."""
        width = width or self._order
        self.add(name, meaning, matrix, rows * width, matrix.places(width))
