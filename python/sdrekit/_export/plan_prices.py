"""What each piece of a planner's step may cost, in the unit of `work.py` and by its method."""

from .law_code import LawCode
from .work import Work

# The sine or cosine of an angle, with its wrapping; and one question to the meter.
_SINE, _METERING = 250, 300


class PlanPrices(Work):
    """Those of the properties are for one stage, or one point of the integrator."""

    def __init__(self, code: LawCode) -> None:
        super().__init__(code.constants, code.functions)
        self._tables = code.tables
        self.n, self.m, self.size, self.packed, self.rows, self.constraints = (
            self.sizes[name] for name in ("N", "M", "SIZE", "PACKED", "ROWS", "CONSTRAINTS")
        )
        self.of_loop = 7 * self.size + 15
        self.of_column = (4 if self.size <= 16 else 7) * self.size + 15  # `add_column`
        self.of_outer = 7 * self.packed + 16 * self.size
        self.of_value = self.order * (6 * self.order + 20)  # of a quadratic form
        self.of_quaternion_slopes = self.sizes["QUATERNIONS"] * (90 * self.size + 200)
        self.of_rate_slopes = self.of_model("rate_slopes") + 10 * self.sizes["RATE_SLOPES"] + 20

    def of_columns(self, columns: int, depth: int) -> int:
        row = (2 if self.size <= 16 else 5) * self.size + 12
        return columns * (depth * row + 6 * self.size + 40) + 40

    def of_congruence(self, name: str) -> int:
        """The gradient of an input or an integrator is a unit vector."""
        listed, size = self._tables.get(f"{name}_rows", ()), self.size
        outer = sum(self.of_outer if row < self.n else 7 * row + 16 * size for row in set(listed))
        return (len(listed) + 2 * len(set(listed))) * self.of_column + 15 * len(listed) + outer + 50

    def of_curvature(self, name: str) -> int:
        count = self.sizes[f"{name.upper()}_CURVATURES"]
        values = self.of_model(f"{name}_curvatures") + 10 * (count + self.n)
        return count and values + self.of_congruence(f"{name}_curvature")

    @property
    def of_deviation(self) -> int:
        sizes = self.sizes
        errors = 90 * sizes["ANGLES"] + 200 * sizes["QUATERNIONS"] + 10 * self.m + 80
        return (8 + 20 * sizes["TARGET_MOVES"]) * self.size + errors

    @property
    def of_point(self) -> int:
        weights = self.sizes["WEIGHTS_MOVE"] * self.of_model("weights") + 16 * self.sizes["WEIGHTS"]
        return self.of_model("rate") + weights + self.of_deviation + 25 * self.n + 120

    @property
    def of_point_slopes(self) -> int:
        n, column = self.n, self.of_column
        chain = self.sizes["RATE_SLOPES"] * (column + 10) + 4 * n * self.of_loop + 30 * n + 200
        cost = self.of_deviation + self.of_quaternion_slopes + self.of_congruence("weight")
        if self.sizes["WEIGHTS_MOVE"]:
            cost += self.of_model("weights", "weight_slopes") + n * (column + 20)
        return self.of_rate_slopes + chain + cost + self.of_curvature("rate")

    @property
    def of_implicit_inverse(self) -> int:
        return self.of_inverse(self.n) + 14 * self.n**2 + 30 * self.sizes["RATE_SLOPES"] + 100

    @property
    def of_integrators(self) -> int:
        n, count = self.n, self.sizes["NI"]
        errors = self.of_deviation + self.sizes["ANGLES"] * _SINE
        return count and errors + count * (6 * n + 30) + 7 * n

    @property
    def of_stage(self) -> int:
        """In a roll-out, but for its points."""
        following = self.m * (8 * self.size + 50) + 10 * self.order + 60
        constraints = self.of_model("constraints") + 20 * self.constraints
        return following + constraints + self.of_integrators + 2 * self.of_loop + 30 * self.n + 200

    @property
    def of_guess(self) -> int:
        """And the rest of what a start does with a stage."""
        inputs = self.m * (7 * self.order + 12 * self.n + 150 + _SINE)
        rows = 24 * self.rows + 60 * self.constraints
        return 2 * self.of_deviation + inputs + rows + 52 * self.size + 3 * _METERING

    @property
    def of_posing(self) -> int:
        """Its programme, but for the points of the integrator."""
        n, size, count = self.n, self.size, self.sizes["NI"]
        total = self.of_model("normals") + self.of_curvature("constraint") + self.of_deviation
        total += (size + n // 2 + 2) * self.of_loop + 8 * self.packed + 16 * self.sizes["CURVED"]
        total += self.constraints * (12 * self.m + 38 * size + 150) + 70 * self.rows + 45 * size
        if count:
            total += self.of_integrators + self.of_quaternion_slopes
            total += n * (self.of_loop + count * self.of_column)
        return total + 300

    @property
    def of_sweep(self) -> int:
        loops = (2 + self.constraints + self.m) * self.of_loop
        return loops + self.of_columns(1, self.order) + 45 * self.rows + 25 * self.m + 60

    @property
    def of_recursion(self) -> int:
        """A round from inside, with one factorisation and two solves."""
        order, size, loop = self.order, self.size, self.of_loop
        total = 12 * self.packed + 22 * self.sizes["CURVED"] + 25 * size + 5 * order * order
        total += self.of_columns(order, order) + self.of_columns(size, order) + order * loop // 2
        total += (self.constraints + self.m) * size * (loop + 15) + 245 * self.rows
        forward = (size + self.constraints + 1) * (loop + 10) + 45 * self.rows + 30
        return total + 2 * (self.of_sweep + forward)

    def count_pieces(self) -> dict[str, int]:
        """By the names that `c/predictive` gives them after WORK_OF_."""
        n, order, size, loop, sizes = self.n, self.order, self.size, self.of_loop, self.sizes
        stages, slopes = sizes["HORIZON"] + 1, sizes["RATE_SLOPES"]
        costates = self.of_sweep + 12 * self.packed + self.of_columns(1, size) + 2 * loop
        terminal = order * ((order + 2) * self.of_column + self.of_outer + loop)
        terminal += self.of_deviation + self.of_quaternion_slopes + 600
        storing = stages * ((self.m + 1) * loop + 23 * self.constraints + 16 * self.rows)
        closing = 4 * self.of_deviation + 7 * self.of_value + 24 * order * size + 3 * _METERING
        last = self.of_stage + self.of_value + self.of_deviation + _METERING
        scaling = self.of_model("q", "r") + self.of_rate_slopes + 20 * slopes + self.of_scales
        return {
            "POINT": self.of_point,
            "POINT_SLOPES": self.of_point_slopes,
            "IMPLICIT_SLOPES": self.of_implicit_inverse + size * n * (6 * n + 30) + n * loop,
            "NEWTON_ROUND": self.of_model("rate") + n * (6 * n + 50) + 120,
            "NEWTON_MATRIX": self.of_rate_slopes + self.of_implicit_inverse,
            "STAGE": self.of_stage,
            "TRIAL": last + stages * 35 * self.constraints,
            "START": stages * self.of_guess + last + storing + 2 * closing,
            "ITERATION": stages * (self.of_posing + costates) + terminal + storing + closing,
            "RECURSION": stages * self.of_recursion + 2 * _METERING,
            "KEEPING": storing + closing,
            "FITTING": 8 * (self.of_rate_slopes + 35 * slopes + n * (7 * n + 40) + 200),
            "SCALING": scaling + (8 * order + 60) * size,
            "SAMPLE": 30 * size + 100 * (sizes["ANGLES"] + sizes["QUATERNIONS"]) + 150,
        }
