"""Ready plants, built with the public interface alone.

Each function returns a `Scenario`: `sk.simulate(s.problem, s.x0, s.t_final, s.dt, **s.options)`
runs it.
"""

from ._desk_arm import desk_arm
from ._fields import allen_cahn, burgers, zeldovich, zeldovich_2d
from ._robots import arm, double_pendulum, quadrotor
from ._scenario import Scenario
from ._systems import cart_pole, f8, lorenz, satellite, van_der_pol

__all__ = [
    "Scenario",
    "allen_cahn",
    "arm",
    "burgers",
    "cart_pole",
    "desk_arm",
    "double_pendulum",
    "f8",
    "lorenz",
    "quadrotor",
    "satellite",
    "van_der_pol",
    "zeldovich",
    "zeldovich_2d",
]
