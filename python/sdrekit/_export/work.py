"""What each piece of a bounded step may cost.

The unit of work is one instruction of a Cortex-M4F in float, as `arm-none-eabi-gcc -O2` and newlib
have them. Each formula counts the passes of a piece through its loops. The factors are upper
estimates, which `examples/firmware` checks against an emulator.
"""

import math
from collections.abc import Mapping

import numpy as np

from .._support.arrays import Array
from .functions import Function
from .unit import Constants

# Taylor's series on a step that is short beside the plant end after so many terms, in double and
# in single precision.
_TERMS = 14, 10
# The plant may be 2⁴ times faster than at its target before a sample takes a job's work.
_SPARE_HALVINGS = 4


def count_halvings(a: Array, period: float) -> int:
    """How often `c/riccati/sampling.h` may have to halve the period, for this A at the target."""
    rate = np.abs(np.linalg.eigvals(np.abs(a))).max()
    return _SPARE_HALVINGS + math.ceil(math.log2(max(4 * period * rate, 1.0)))


class Work:
    """For a unit with these constants and functions."""

    def __init__(self, constants: Constants, functions: Mapping[str, Function]) -> None:
        self.sizes = {key: value for key, value in constants.items() if isinstance(value, int)}
        self._functions = functions
        self.order, self.columns = self.sizes["NZ"], self.sizes["MB"]

    def of_model(self, *names: str) -> int:
        """Those that the unit lacks cost nothing."""
        return sum(self._functions[name].work for name in names if name in self._functions)

    def of_passes(self, count: float, rows: int | None = None) -> int:
        """So many simple loops over a matrix, by default a square one."""
        return math.ceil(count * (7 * self.order * (self.order if rows is None else rows) + 15))

    def of_product(self, rows: int | None = None, depth: int | None = None) -> int:
        n = self.order
        row = (2 * n if n <= 16 else 5 * n) + 11  # a short row stays in registers
        return (n if rows is None else rows) * (
            (n if depth is None else depth) * row + 7 * n + 40
        ) + 50

    @staticmethod
    def of_inverse(order: int) -> int:
        return order * (order * (6 * order + 55) + 60) + 40

    @property
    def of_scales(self) -> int:
        """`complete_sizes`, whose rounds are as many as there may be states with no weight."""
        n, rounds = self.order, self.sizes["UNWEIGHTED"]
        return 40 * n + (16 * n * n + rounds * n * (18 * n + 14 * self.columns + 110)) * (
            rounds > 0
        )

    @property
    def of_evaluation(self) -> int:
        n, m, product = self.order, self.columns, self.of_product
        total = product(m) + product(m, m) + 2 * product(n, m) + product() + self.of_passes(2.5)
        if self.sizes["DISCRETE"]:
            total += product(m) + product(m, m) + product() + self.of_passes(m + 2, m)
            total += self.of_inverse(m) + self.of_passes(1)
        return total + self.of_passes(1.5, m)

    @property
    def of_accuracy(self) -> int:
        """The tests of the weights and of the gain's error."""
        return self.of_passes(1) + self.of_passes(4, self.columns) + 60 * self.order + 200

    @property
    def of_lyapunov_solution(self) -> int:
        n, is_discrete = self.order, self.sizes["DISCRETE"]
        substitution = n * n * (4 * n + 70 + (4 * n + 25) * is_discrete) + 250 * n
        return 4 * self.of_product() + substitution + self.of_passes(1)

    @property
    def of_definiteness(self) -> int:
        return self.order**2 * (3 * self.order // 2 + 8) + 25 * self.order

    @property
    def of_fall(self) -> int:
        """`falls_along_loop`."""
        products = (1 + self.sizes["DISCRETE"]) * self.of_product()
        passes = self.of_passes(2) + self.of_passes(2, self.columns + 2)
        return products + passes + self.of_definiteness + 150

    @property
    def of_mean_piece(self) -> int:
        """Eight nodes, the tests of their tail and rise, and the search for a kink."""
        sizes, of = self.sizes, self.of_model
        if sizes["FORM_IS_GIVEN"] or not sizes["SLOPES"] + sizes["CUTS"]:
            return 0
        point, entries = 8 * sizes["ARGUMENTS"] + 40, sizes["N"] * sizes["ARGUMENTS"]
        total = 8 * (of("slopes") + point + 20 * sizes["SLOPES"]) + 130 * sizes["SLOPES"]
        total += 2 * of("rate", "rounding") + 8 * point + 22 * entries + 400
        if sizes["CUTS"]:
            rounds = 27 if sizes["SINGLE"] else 56
            total += rounds * (of("cuts") + point + 30 * sizes["CUTS"]) + of("jumps") + 7 * entries
        return total

    @property
    def of_mean_frame(self) -> int:
        """All of a mean Jacobian but its pieces."""
        sizes, of = self.sizes, self.of_model
        total = (
            of("fixed_slopes", "rate", "rate", "rounding") + 40 * sizes["N"] * sizes["ARGUMENTS"]
        )
        cuts = 5 * (of("cuts") + 30 * (sizes["ARGUMENTS"] + sizes["CUTS"])) * (sizes["CUTS"] > 0)
        return total + cuts + 300

    @property
    def of_jacobian(self) -> int:
        slopes = self.of_model("slopes", "fixed_slopes") + 10 * self.sizes["SLOPES"]
        return slopes + self.of_passes(1.5) + 100

    @property
    def of_turning(self) -> int:
        """The equation of the quaternions' errors."""
        count = self.sizes["QUATERNIONS"]
        return count and self.of_model("rate") + count * (260 * (self.order + self.columns) + 2000)

    @property
    def of_sampling_frame(self) -> int:
        total = self.of_passes(14) + self.of_product() + self.of_product(self.columns) + 1500
        return total * self.sizes["SAMPLED"]

    def pieces(self) -> dict[str, int]:
        """The constants of the solver's own pieces."""
        n, m, product, passes = self.order, self.columns, self.of_product, self.of_passes
        loop = product(n, m) + passes(1)
        certificate = self.of_fall
        if self.sizes["DISTURBANCES"]:
            certificate += self.of_fall + self.of_definiteness + 2 * loop + product(m) + passes(3)
        history = passes(4 * self.sizes["HISTORY"] + 1)
        of_job = {
            "COLD_START": self.of_evaluation + self.of_scales + 2 * product(n, m) + passes(8),
            "BALANCING": passes(8) + 80 * n,
            "TRANSFORM": 5 * product() + 2 * self.of_inverse(n) + passes(6),
            "DOUBLING": (7 + self.sizes["DISCRETE"]) * product() + self.of_inverse(n) + passes(7),
            "SCHUR_START": self.of_evaluation + self.of_scales + passes(4) + 60 * n,
            "COLUMN": 26 * n * n + 150 * n + 300,
            "BLOCKS": (n + 2) ** 2 * 260 + passes(3),
            "PROOF": self.of_lyapunov_solution + self.of_definiteness + 3 * product(m) + passes(16),
        }
        reflection = 110 * n + 500
        solve = self.of_evaluation + 2 * self.of_accuracy + certificate + history
        pieces = of_job | {
            "REFLECTION": reflection,
            "LONGEST_PIECE": max(n * reflection, *of_job.values()),
            "SOLVE": solve + self.of_inverse(m) + passes(3) + 300,
            "CORRECTION": self.of_lyapunov_solution + self.of_evaluation + 2 * self.of_accuracy,
            "ROUNDING_TEST": 2 * self.of_fall + 3 * loop + passes(6),
            "PIECE": self.of_mean_piece,
            "WEIGHT_TERM": product() + 2 * product(m) + passes(3) + passes(m + 4, m) + 200,
            "PLANT_TERM": product() + passes(3.5),
            "JOINING": 3 * product() + 3 * product(m) + passes(6) + passes(2 * m + 4, m),
        }
        return {f"WORK_OF_{name}": work for name, work in pieces.items()}

    def of_gain(self, freezing: int, means: int, halvings: int) -> int:
        """Enough for a gain with so many mean Jacobians, and for its job or its rounding test."""
        work = {name.removeprefix("WORK_OF_"): value for name, value in self.pieces().items()}
        freeze = freezing + means * self.sizes["PIECES"] * work["PIECE"]
        if self.sizes["SAMPLED"]:
            terms = _TERMS[self.sizes["SINGLE"]] * (work["WEIGHT_TERM"] + work["PLANT_TERM"])
            freeze += terms + halvings * work["JOINING"]
        rest = work["CORRECTION"] + work["LONGEST_PIECE"]
        return freeze + work["SOLVE"] + max(rest, freeze + work["ROUNDING_TEST"])
