"""The functions of a horizon's stages, as C. Each takes z = (x, ξ, u) in the place of x."""

import itertools
from typing import Any

import numpy as np

from .._plants.forms import final_expression
from .._plants.recording.arrays import objects
from .._plants.recording.record import include, record, variables
from .._plants.recording.trace import OPERATIONS, Trace
from .._support import _core
from .formulas import Formulas, Node
from .law_code import LawCode

# Of a Jacobian's nodes, as in the core. Beyond, second derivatives cost more than they save.
_LARGEST_CURVED = 4000


class StageCode:
    def __init__(self, code: LawCode) -> None:
        design = code.design
        self._code, self._n, self._m = code, design.plant.n, design.plant.m
        self._order = self._n + len(design.integrated)
        self._size = self._order + self._m

    def add(self) -> None:
        """Adds what `c/predictive` needs to the law's tables, functions and constants."""
        code, design = self._code, self._code.design
        rate, constraints = record(self._rate), self._constraints()
        slopes = rate.jacobian(self._size)
        self._add_rate_slopes(rate, slopes)
        curvatures = self._add_curvatures("rate", slopes)
        count, is_affine, more = 0, True, 0
        if constraints is None:
            code.add("constraints", "There are none.", record(lambda _: np.zeros(1)), 0)
        else:
            count, normals = constraints.shape[0], constraints.jacobian(self._size)
            code.add("constraints", "The constraints g, at z.", constraints, count)
            code.add_rows("normals", "Their slopes by z.", Formulas(normals), count, self._size)
            is_affine = _is_affine(constraints, normals)
            more = self._add_curvatures("constraint", normals)
        is_form = self._add_weights() and not design.angles and not design.model.quaternions
        code.constants |= {
            "SIZE": self._size,
            "PACKED": self._size * (self._size + 1) // 2,
            "CONSTRAINTS": count,
            "RATE_CURVATURES": curvatures,
            "CONSTRAINT_CURVATURES": more,
            "CURVED": self._add_curved_places(),
            "ENTRIES": max(self._n + len(code.tables["rate_rows"]), curvatures, more),
            "AFFINE_CONSTRAINTS": int(is_affine),
            "IS_QUADRATIC": int(is_form and is_affine and _is_affine(rate, slopes)),
        }

    def _split(self, trace: Trace) -> tuple[Any, Any]:
        z = variables(trace, "state", self._size)
        return z[: self._n], z[self._order :]

    def _rate(self, trace: Trace) -> Any:
        plant, (x, u) = self._code.design.plant, self._split(trace)
        rate = include(trace, plant.rate, x, u)[:, 0]
        return rate - x if plant.model.is_map else rate

    def _constraints(self) -> _core.Expression | None:
        horizon = self._code.design.settings.horizon
        if horizon is None or (given := horizon.constraints) is None:
            return None
        graph = final_expression("constraints", given.form, self._n + self._m, (given.count, 1))
        return record(lambda trace: include(trace, graph, np.concatenate(self._split(trace))))

    def _add_list(
        self, name: str, meaning: str, matrix: Formulas, places: list[tuple[int, int]]
    ) -> int:
        """A function for these entries of a matrix, and the tables of their places."""
        outputs = {k: matrix.entries[place] for k, place in enumerate(places)}
        self._code.add(f"{name}s", f"{meaning}: see {name}_rows.", matrix, len(places), outputs)
        self._add_places(name, places)
        return len(places)

    def _add_places(self, name: str, places: list[tuple[int, int]]) -> None:
        self._code.tables[f"{name}_rows"] = [i for i, _ in places]
        self._code.tables[f"{name}_columns"] = [j for _, j in places]

    def _places(self, name: str) -> list[tuple[int, int]]:
        rows, columns = (self._code.tables.get(f"{name}_{k}", ()) for k in ("rows", "columns"))
        return list(zip(rows, columns, strict=True))

    def _add_rate_slopes(self, rate: _core.Expression, slopes: _core.Expression) -> None:
        both = Formulas(
            record(lambda trace: np.hstack([include(trace, g) for g in (slopes, rate)]))
        )
        places = [place for place in _nonzero(both) if place[1] < self._size]
        listed = [(i, self._size) for i in range(self._n)] + places
        outputs = {k: both.entries[place] for k, place in enumerate(listed)}
        meaning = "The rate at z, and then its slopes: see rate_rows."
        self._code.add("rate_slopes", meaning, both, len(listed), outputs)
        self._add_places("rate", places)
        self._code.constants["RATE_SLOPES"] = len(places)

    def _add_curvatures(self, name: str, slopes: _core.Expression) -> int:
        """Returns how many there are."""
        if len(slopes) > _LARGEST_CURVED:
            return 0
        gradient = record(
            lambda trace: variables(trace, "input", slopes.shape[0]) @ include(trace, slopes)
        )
        hessian = Formulas(gradient.jacobian(self._size))
        for j, i in itertools.combinations(range(self._size), 2):
            hessian.entries[j, i] = hessian.entries[i, j]
        meaning = f"The Hessian of the {name}s' sum, with the weights u"
        return self._add_list(f"{name}_curvature", meaning, hessian, _nonzero(hessian))

    def _add_curved_places(self) -> int:
        """Where a stage's curvature may differ from 0, on and above the diagonal. Returns how many.

        That of the rate spreads to all that drives its arguments within the stage.
        """
        curved = {i for i, _ in self._places("rate_curvature")}
        for _ in range(self._size):
            curved |= {j for i, j in self._places("rate") if i in curved}
        pairs = {*itertools.product(curved, curved), *self._places("constraint_curvature")}
        places = sorted((i, j) for i, j in pairs if i <= j)
        self._add_places("curved", places)
        return len(places)

    def _add_weights(self) -> bool:
        """Returns whether they are the same for all states."""
        design, n, order = self._code.design, self._n, self._order

        def whole(trace: Trace) -> Any:
            matrix = np.zeros((self._size, self._size), object)
            matrix[:n, :n] = objects(include(trace, design.q))
            matrix[n:order, n:order] = design.integral_weight
            matrix[order:, order:] = objects(include(trace, design.r))
            return matrix

        weights = record(whole)
        formulas = Formulas(weights)
        count = self._add_list(
            "weight", "The weights of z less its target", formulas, _nonzero(formulas)
        )

        def cost(trace: Trace) -> Any:
            deviation = variables(trace, "input", self._size)
            return [deviation @ include(trace, weights) @ deviation]

        varies = weights.uses(OPERATIONS["state"])
        moves = varies or weights.uses(OPERATIONS["time"])
        if moves:
            slopes = Formulas(record(cost).jacobian(n))
            self._code.add_rows("weight_slopes", "Those of u'W(x)u, by x.", slopes, 1, n)
        self._code.constants |= {"WEIGHTS": count, "WEIGHTS_MOVE": int(moves)}
        return not varies


def _nonzero(matrix: Formulas) -> list[tuple[int, int]]:
    """Row by row."""
    return sorted(p for p, node in matrix.entries.items() if matrix.nodes[node] != Node("constant"))


def _is_affine(function: _core.Expression, slopes: _core.Expression) -> bool:
    return not function.switches().shape[0] and not slopes.uses(OPERATIONS["state"])
