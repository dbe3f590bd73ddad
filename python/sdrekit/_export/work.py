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
_LONGEST_IN_REGISTERS = 24
# About a millisecond of a Cortex-M4F at 168 MHz.
_AMPLE_WORK = 150_000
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
        """So many loops of a multiply-add over a matrix, by default a square one."""
        return math.ceil(count * (6 * self.order * (self.order if rows is None else rows) + 15))

    def of_product(self, rows: int | None = None, depth: int | None = None) -> int:
        n = self.order
        row, end = (
            (2 * n + 8, 4.5 * n + 12) if n <= _LONGEST_IN_REGISTERS else (7.5 * n + 10, 9 * n)
        )
        return math.ceil((rows or n) * ((depth or n) * row + end)) + 70

    @staticmethod
    def of_inverse(order: int) -> int:
        return order * (order * (6 * order + 42) + 50) + 40

    @property
    def of_scales(self) -> int:
        """`complete_sizes`, whose rounds are as many as there may be states with no weight."""
        n, rounds = self.order, self.sizes["UNWEIGHTED"]
        return 30 * n + (12 * n * n + rounds * n * (16 * n + 14 * self.columns + 90)) * (rounds > 0)

    @property
    def of_evaluation(self) -> int:
        n, m, product = self.order, self.columns, self.of_product
        total = product(m) + product(m, m) + 2 * product(n, m) + product() + self.of_passes(2.3)
        if self.sizes["DISCRETE"]:
            total += product(m) + product(m, m) + product() + self.of_passes(m + 2, m)
            total += self.of_inverse(m) + self.of_passes(0.5)
        return total + self.of_passes(1.3, m)

    @property
    def of_accuracy(self) -> int:
        """The tests of the weights and of the gain's error."""
        return self.of_passes(0.9) + self.of_passes(2.7, self.columns) + 35 * self.order + 120

    @property
    def of_lyapunov_solution(self) -> int:
        n, is_discrete = self.order, self.sizes["DISCRETE"]
        row = self.of_product(1) / n
        substitution = n * n * ((1.2 + 0.5 * is_discrete) * row + 40 + 25 * is_discrete) + 170 * n
        return math.ceil((4 + is_discrete) * self.of_product() + substitution) + self.of_passes(5)

    @property
    def of_definiteness(self) -> int:
        return self.order**2 * (3 * self.order // 2 + 6) + 25 * self.order

    @property
    def of_fall(self) -> int:
        """`falls_along_loop`."""
        products = (1 + self.sizes["DISCRETE"]) * self.of_product()
        passes = self.of_passes(1.8) + self.of_passes(1.5, self.columns + 2)
        return products + passes + self.of_definiteness + 100

    @property
    def of_mean_frame(self) -> int:
        """What every mean Jacobian takes, beside its pieces."""
        sizes, of = self.sizes, self.of_model
        cuts = 5 * (of("cuts") + 30 * (sizes["ARGUMENTS"] + sizes["CUTS"])) * (sizes["CUTS"] > 0)
        return of("fixed_slopes") + 5 * sizes["N"] * sizes["ARGUMENTS"] + cuts + 200

    def _mean_pieces(self) -> dict[str, int]:
        sizes, of = self.sizes, self.of_model
        point, entries = 6 * sizes["ARGUMENTS"] + 25, sizes["N"] * sizes["ARGUMENTS"]
        flip = of("cuts") + point + 30 * sizes["CUTS"]
        return {
            "NODE": of("slopes") + point + 17 * sizes["SLOPES"],
            "RULE": 2 * of("rate") + 7 * point + 14 * entries + 75 * sizes["SLOPES"] + 200,
            "NOISE": 2 * (of("rounding") + 3 * point),
            "CUTTING": 6 * flip,
            "BISECTION": (21 if sizes["SINGLE"] else 50) * flip,
            "JUMPS": of("jumps") + 7 * entries + 4 * point,
            "SHARING": of("rate", "rate", "rounding") + 25 * entries + 10 * point,
        }

    @property
    def of_jacobian(self) -> int:
        slopes = self.of_model("slopes", "fixed_slopes") + 10 * self.sizes["SLOPES"]
        return slopes + self.of_passes(1.5) + 100

    @property
    def of_turning(self) -> int:
        """The equation of the quaternions' errors."""
        count = self.sizes["QUATERNIONS"]
        return count and self.of_model("rate") + count * (220 * (self.order + self.columns) + 1500)

    @property
    def of_sampling_frame(self) -> int:
        total = self.of_passes(17) + self.of_product() + self.of_product(self.columns) + 1800
        return total * self.sizes["SAMPLED"]

    def _pieces(self) -> dict[str, int]:
        n, m, product, passes = self.order, self.columns, self.of_product, self.of_passes
        loop = product(n, m) + passes(0.3)
        certificate = self.of_fall
        if self.sizes["DISTURBANCES"]:
            certificate += self.of_fall + self.of_definiteness + 2 * loop + product(m) + passes(3)
        remembering = passes(2.4 * self.sizes["HISTORY"] + 1)
        start = self.of_evaluation + self.of_scales
        of_job = {
            "COLD_START": start + 2 * product(n, m) + passes(6),
            "BALANCING": passes(7) + 70 * n,
            "TRANSFORM": 5 * product() + 2 * self.of_inverse(n) + passes(5),
            "DOUBLING": (7 + self.sizes["DISCRETE"]) * product() + self.of_inverse(n) + passes(14),
            "SCHUR_START": start + passes(6) + 50 * n,
            "COLUMN": (28 if n <= _LONGEST_IN_REGISTERS else 36) * n * n + 120 * n + 200,
            "BLOCKS": (n + 2) ** 2 * 235 + passes(3),
            # This one hands the solver over too.
            "PROOF": self.of_lyapunov_solution + self.of_definiteness + 3 * product(m) + passes(14),
        }
        reflection = (115 if n <= _LONGEST_IN_REGISTERS else 145) * n + 350
        solve = passes(self.sizes["HISTORY"] - 0.7) + self.of_evaluation + self.of_accuracy
        return (
            of_job
            | self._mean_pieces()
            | {
                "REFLECTION": reflection,
                "LONGEST_PIECE": max(n * reflection, *of_job.values()),
                "REMEMBERING": remembering,
                "SOLVE": solve + certificate + remembering + self.of_inverse(m) + passes(1) + 300,
                "CORRECTION": self.of_lyapunov_solution + self.of_evaluation + 2 * self.of_accuracy,
                "ROUNDING_TEST": 2 * self.of_fall + loop + passes(4),
                "WEIGHT_TERM": product() + 2 * product(m) + passes(2.5) + passes(m + 4, m) + 200,
                "PLANT_TERM": product() + passes(3.5),
                "JOINING": 3 * product() + 3 * product(m) + passes(6) + passes(2 * m + 4, m),
            }
        )

    def price_gain(self, freezing: int, means: int, halvings: int) -> dict[str, int]:
        """The constants of `find_gain`, for an equation with so many mean Jacobians.

        `WORK_OF_GAIN` is enough for it to make progress: with a correction, with a piece of its
        job, or with its rounding test. With `WORK_OF_SPARE` too, a cold solve may fit in one step.
        """
        work, sizes = self._pieces(), self.sizes
        means *= bool(sizes["SLOPES"] + sizes["CUTS"]) and not sizes["FORM_IS_GIVEN"]
        piece = 8 * work["NODE"] + work["RULE"]
        frame = freezing
        if sizes["SAMPLED"]:
            terms = _TERMS[sizes["SINGLE"]] * (work["WEIGHT_TERM"] + work["PLANT_TERM"])
            frame += terms + halvings * work["JOINING"]
        mean, test = sizes["PIECES"] * piece, frame + means * 2 * piece + work["ROUNDING_TEST"]
        if sizes["CUTS"]:
            # A segment may cross each cut twice. The test is sure to fit for half the pieces.
            crossings = min(2 * sizes["CUTS"], sizes["PIECES"])
            mean += sizes["PIECES"] * (work["CUTTING"] + work["NOISE"])
            mean += crossings * (work["BISECTION"] + work["JUMPS"])
        progress = max(work["CORRECTION"], work["LONGEST_PIECE"]) + means * work["SHARING"]
        gain = frame + means * mean + work["SOLVE"] + max(progress, test)
        cold = sum(work[name] for name in ("COLD_START", "TRANSFORM", "SCHUR_START", "BLOCKS"))
        cold += 10 * work["DOUBLING"] + 2 * work["PROOF"] + self.order**2 * work["REFLECTION"]
        # A continuous design moves little in a step, so only a small one gets the work for that.
        work["SPARE"] = cold if sizes["DISCRETE"] else min(cold, max(_AMPLE_WORK - gain, 0))
        work |= {"FREEZING": freezing, "NUDGED_TEST": test, "GAIN": gain}
        return {f"WORK_OF_{name}": value for name, value in work.items()}
