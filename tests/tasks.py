"""Control tasks with limits, their best known costs, and an independent way to score a run.

The plants also take CasADi's symbols, for the peers in the benchmarks.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

import sdrekit as sk

GRAVITY = 9.81


def aircraft(x, u):
    """The F-8 of Garrard and Jordan: angle of attack, pitch and pitch rate."""
    alpha, pitch, rate = x[0], x[1], x[2]
    lift = -0.877 * alpha + 0.47 * alpha**2 + 3.846 * alpha**3 - 0.019 * pitch**2
    moment = -4.208 * alpha - 0.47 * alpha**2 - 3.564 * alpha**3 - 0.396 * rate
    return [
        lift + rate * (1 - 0.088 * alpha - alpha**2) + u[0] * (0.28 * alpha**2 - 0.215),
        rate,
        moment + u[0] * (6.265 * alpha**2 - 20.967),
    ]


def _cross(a, b):
    return [a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)]


def _euler(inertia, spin, torque):
    gyroscopic = _cross([j * w for j, w in zip(inertia, spin, strict=True)], spin)
    return [(torque[i] + gyroscopic[i]) / inertia[i] for i in range(3)]


def satellite(x, u):
    gibbs, spin = [x[0], x[1], x[2]], [x[3], x[4], x[5]]
    overlap, turn = sum(g * w for g, w in zip(gibbs, spin, strict=True)), _cross(gibbs, spin)
    kinematics = [0.5 * (spin[i] + turn[i] + overlap * gibbs[i]) for i in range(3)]
    return kinematics + _euler((10, 15, 20), spin, u)


def pendulum(x, u):
    return [x[1], u[0] + GRAVITY * np.sin(x[0]) - 0.2 * x[1]]


def cart_pole(x, u):
    bob, length, sin, cos = 0.1, 0.8, np.sin(x[1]), np.cos(x[1])
    force = u[0] + bob * sin * (GRAVITY * cos - length * x[3] ** 2)
    acceleration = force / (1 + bob * sin**2)
    return [x[2], x[3], acceleration, (acceleration * cos + GRAVITY * sin) / length]


def tank(x, u):
    """The reactor of Pannocchia and Rawlings: concentration, temperature and level, in minutes."""
    radius, heat_capacity, inflow = 0.219, 239, 0.1
    section = np.pi * radius**2
    dilution, reaction = inflow / (section * x[2]), 7.2e10 * x[0] * np.exp(-8750 / x[1])
    heat = 5e4 * reaction + 2 * 54.94 / radius * (u[0] - x[1])
    return [
        dilution * (1 - x[0]) - reaction,
        dilution * (350 - x[1]) + heat / heat_capacity,
        (inflow - u[1]) / section,
    ]


def car(x, u):
    speed, heading, wheelbase = u[0], x[2], 2.7
    return [speed * np.cos(heading), speed * np.sin(heading), speed / wheelbase * np.tan(u[1])]


def drone(x, u):
    """Position, velocity, attitude and body rates. The rotor speeds are 1 at hover."""
    mass, arm, drag = 0.027, 0.028, 0.025
    f0, f1, f2, f3 = (mass * GRAVITY / 4 * u[j] ** 2 for j in range(4))
    scalar, vector, spin = x[6], [x[7], x[8], x[9]], [x[10], x[11], x[12]]
    push = (f0 + f1 + f2 + f3) / mass
    axis = [
        2 * (vector[0] * vector[2] + scalar * vector[1]),
        2 * (vector[1] * vector[2] - scalar * vector[0]),
        1 - 2 * (vector[0] ** 2 + vector[1] ** 2),
    ]
    torque = [arm * (f0 + f1 - f2 - f3), arm * (f1 + f2 - f0 - f3), drag * (f1 + f3 - f0 - f2)]
    turn = _cross(vector, spin)
    return [
        *(x[3], x[4], x[5]),
        *(push * axis[0], push * axis[1], push * axis[2] - GRAVITY),
        -0.5 * sum(v * w for v, w in zip(vector, spin, strict=True)),
        *(0.5 * (scalar * spin[i] + turn[i]) for i in range(3)),
        *_euler((1.4e-5, 1.4e-5, 2.17e-5), spin, torque),
    ]


def runge_kutta(rate, y, step):
    k1 = rate(y)
    k2 = rate(y + step / 2 * k1)
    k3 = rate(y + step / 2 * k2)
    return y + step / 6 * (k1 + 2 * k2 + 2 * k3 + rate(y + step * k3))


@dataclasses.dataclass(frozen=True)
class Task:
    """The weights are diagonals. `best` is the least cost that IPOPT found from several starts."""

    f: Callable
    q: list
    r: list
    x0: list
    step: float
    t_final: float
    horizon: int
    best: float
    limits: tuple | None = None
    constraints: Callable | None = None
    setpoint: list | None = None
    rest: list | None = None
    angles: tuple = ()
    quaternions: tuple = ()
    has_many_optima: bool = False
    allowed_violation: float = 2e-3

    @property
    def steps(self):
        return round(self.t_final / self.step)

    @property
    def target(self):
        return np.array(self.setpoint or np.zeros(len(self.q)), float)

    @property
    def options(self):
        names = "limits", "constraints", "setpoint", "angles"
        return {name: getattr(self, name) for name in names}

    def problem(self, native=None):
        weights = np.diag(self.q), np.diag(self.r)
        return sk.Problem.from_function(
            self.f, *weights, quaternions=self.quaternions, native=native
        )

    def controller(self, native=None, **options):
        return sk.PredictiveController(
            self.problem(native), self.horizon, self.step, **self.options | options
        )

    def optimum(self, problem=None, **options):
        return sk.optimal_control(
            problem or self.problem(), self.x0, self.t_final, self.step, **self.options | options
        )

    def advance(self, x, u):
        """The next state and the sample's cost, by four steps of RK4."""
        effort = np.square(u - np.array(self.rest or 0.0)) @ self.r
        angles = list(self.angles)

        def rate(y):
            error = y[:-1] - self.target
            error[angles] = (error[angles] + np.pi) % (2 * np.pi) - np.pi
            return np.array([*self.f(y[:-1], u), np.square(error) @ self.q + effort])

        y = np.append(x, 0.0)
        for _ in range(4):
            y = runge_kutta(rate, y, self.step / 4)
        return y[:-1], y[-1]

    def score(self, law):
        """The cost of `law(x, t)` over the best known one, and the largest violation."""
        x, total, violation = np.array(self.x0, float), 0.0, 0.0
        for k in range(self.steps):
            u = np.array(law(x, k * self.step))
            if self.limits is not None:
                assert (self.limits[0] <= u).all()
                assert (u <= self.limits[1]).all()
            x, cost = self.advance(x, u)
            total += cost
            if self.constraints is not None:
                violation = max(violation, -min(self.constraints(x)))
        return total / self.best, violation


def on_track(x):
    return [0.6 - x[0], 0.6 + x[0]]


def cool_enough(x):
    return [325 - x[1]]


def over_floor(x):
    return [x[2] + 0.25]


_SWING_UP = Task(
    cart_pole, [1e3, 1e3, 0.01, 0.01], [0.01], [0, np.pi, 0, 0], 0.05, 4, 30, 1997.2,
    limits=([-80], [80]), angles=(1,), has_many_optima=True,
)  # fmt: skip
_STEADY = [0.877825190292089, 324.4966085559445, 0.659]
_HALF_TILT = np.radians(85)

TASKS = {
    "f8 25": Task(aircraft, [0.25] * 3, [1], [np.radians(25), 0, 0], 0.05, 12, 20, 0.0781195),
    "f8 35": Task(aircraft, [0.25] * 3, [1], [np.radians(35), 0, 0], 0.04, 12, 40, 0.598491),
    "satellite": Task(
        satellite, [10] * 6, [1] * 3, [1.5, -1, 1.2, 0.5, -0.6, 0.4], 0.2, 40, 15, 436.964
    ),
    "weak pendulum": Task(
        pendulum, [10, 1], [1], [2.5, 0], 0.05, 10, 50, 156.875,
        limits=([-5], [5]), angles=(0,), has_many_optima=True,
    ),
    "swing-up": _SWING_UP,
    "swing-up on a track": dataclasses.replace(_SWING_UP, constraints=on_track, best=4950.11),
    "reactor": Task(
        tank, [value**-2 for value in _STEADY], [300.0**-2, 100], [0.044, 243.4, 0.33],
        0.1, 8, 20, 0.540826, limits=([285, 0.085], [315, 0.115]), constraints=cool_enough,
        setpoint=_STEADY, rest=[300, 0.1], allowed_violation=0.05,
    ),
    "parking": Task(
        car, [1, 10, 1], [0.1, 0.1], [0, 2, 0], 0.2, 16, 40, 62.265,
        limits=([-2, -0.6], [2, 0.6]), has_many_optima=True,
    ),
    "flip over a floor": Task(
        drone, [10, 10, 10, 1, 1, 1, 0, 10, 10, 10, 0.1, 0.1, 0.1], [4] * 4,
        [*[0] * 6, np.cos(_HALF_TILT), *np.sin(_HALF_TILT) * np.array([0.96, 0.28, 0]), 0, 0, 0],
        0.02, 3, 30, 8.1548, limits=([0] * 4, [1.5] * 4), constraints=over_floor,
        setpoint=list(np.eye(13)[6]), rest=[1] * 4, quaternions=(6,),
    ),
}  # fmt: skip


def motor(x, u):
    """A permanent-magnet motor under a fan's load: two currents in mA and the speed in rpm."""
    d, q, speed = x[0] / 1e3, x[1] / 1e3, x[2] * np.pi / 30
    resistance, of_d, of_q, flux, turning = 0.4, 0.8e-3, 1.2e-3, 0.012, 4 * speed
    torque = 6 * q * (flux + (of_d - of_q) * d) - 4e-7 * speed**2
    return [
        1e3 * (u[0] - resistance * d + turning * of_q * q) / of_d,
        1e3 * (u[1] - resistance * q - turning * (of_d * d + flux)) / of_q,
        torque / 2e-5 * 30 / np.pi,
    ]


def within_current(x):
    return [1 - (x[0] ** 2 + x[1] ** 2) / 5000**2]


def crane(x, u):
    """The trolley and the rope in mm, the sway in degrees, and their rates. Inputs are in g."""
    sway, push = x[2] * np.pi / 180, 1e3 * GRAVITY * u[0]
    pull = push * np.cos(sway) + 1e3 * GRAVITY * np.sin(sway) + 2 * x[4] * x[5] * np.pi / 180
    return [x[3], x[4], x[5], push, 1e3 * GRAVITY * u[1], -pull / x[1] * 180 / np.pi]


def over_stack(x):
    """In metres: the load passes over a mound, and the trolley keeps its speed."""
    sway = x[2] * np.pi / 180
    across, depth = (x[0] + x[1] * np.sin(sway)) / 1e3, x[1] * np.cos(sway) / 1e3
    return [9 - 4 * np.exp(-(((across + 8) / 2) ** 2)) - depth, 2.5 - x[3] / 1e3]


def lander(x, u):
    """On the Moon, in feet, radians and pounds of thrust, which a gimbal turns."""
    push = u[0] / 500
    ahead, up = push * np.sin(x[2] + u[1]), push * np.cos(x[2] + u[1]) - 5.3
    return [x[3], x[4], x[5], ahead, up, -6 * u[0] * np.sin(u[1]) / 1.2e4]


def above_slope(x):
    """In hundreds of feet."""
    return [(x[1] - 0.5 * x[0]) / 100, (x[1] + 0.5 * x[0]) / 100]


# These were written after the solver's constants had been chosen.
OTHER_TASKS = {
    "motor in mA and rpm": Task(
        motor, [1e-8, 1e-8, 1e-4], [1e-3, 1e-3], [0, 0, -2000], 2.5e-4, 0.03, 20, 1.633118,
        limits=([-14, -14], [14, 14]), constraints=within_current,
    ),
    "crane in mm and degrees": Task(
        crane, [1e-6, 1e-6, 0.05, 1e-7, 1e-7, 0.01], [400, 400], [-16e3, 8e3, 0, 0, 0, 0],
        0.25, 25, 30, 949.804, limits=([-0.1, -0.1], [0.1, 0.1]), constraints=over_stack,
        setpoint=[0, 8e3, 0, 0, 0, 0],
    ),
    "lander in feet and pounds": Task(
        lander, [1e-3, 1e-3, 30, 0.02, 0.02, 100], [1e-6, 300], [-600, 500, 0, 10, -50, 0],
        0.5, 60, 30, 4610.39, limits=([1000, -0.1], [6000, 0.1]), constraints=above_slope,
        setpoint=[0, 10, 0, 0, 0, 0], rest=[2650, 0],
    ),
}  # fmt: skip
