"""Large plants that are far from dissipative. The linear ones are A, B, C and perhaps E."""

import numpy as np
import scipy.sparse as sp


def unit_interval(n):
    """The inner nodes, and the central first and second differences on them."""
    h = 1 / (n + 1)
    first = sp.diags_array([-1.0, 1.0], offsets=[-1, 1], shape=(n, n)) / (2 * h)
    second = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n)) / h**2
    return h * np.arange(1, n + 1), first, second


def convection(side, across, along):
    """LyaPack's model (Penzl 2000), whose flow grows in proportion to each coordinate."""
    x, first, second = unit_interval(side)
    a = sp.kronsum(*(second - sp.diags_array(speed * x) @ first for speed in (across, along)))
    b, c = (1.0 * ((low < x) & (x <= low + 0.2)) for low in (0.1, 0.7))
    return a, np.tile(b, side)[:, None], np.tile(c, side)[None, :], None


def beam(n=100):
    """Euler–Bernoulli, with a structural damping of 5 %."""
    x, _, second = unit_interval(n)
    a = sp.block_array([[None, sp.eye_array(n)], [-second @ second, 0.1 * second]])
    force, sensor = (x >= 0.1) & (x <= 0.33), 100 * x[0] * ((x >= 0.6) & (x <= 0.81))
    return a, np.r_[0 * x, force][:, None], np.r_[sensor, 0 * x][None, :], None


def three_chains(length=50):
    """Three rows of masses that end at a common one (Truhar and Veselić 2009)."""
    n, springs = 3 * length + 1, -unit_interval(length)[2] / (length + 1) ** 2
    mass = sp.diags_array(np.r_[np.repeat([1.0, 2.0, 3.0], length), 10.0])
    stiffness = sp.lil_array(sp.block_diag([10 * springs, 20 * springs, springs, [[81.0]]]))
    for end, spring in zip(length * np.arange(1, 4) - 1, (10, 20, 1), strict=True):
        stiffness[end, -1] = stiffness[-1, end] = -spring
    dampers = sp.diags_array(5.0 * np.isin(np.arange(n), (0, length - 1, 2 * length)))
    damping = 0.002 * (mass + stiffness) + dampers
    a = sp.block_array([[None, sp.eye_array(n)], [-stiffness, -damping]])
    speeds = np.repeat([0.0, 1.0], n)
    return a, speeds[:, None], 1 - speeds[None, :], sp.block_diag([sp.eye_array(n), mass])


def wave(n):
    """Every mode decays at the same slow rate. Two patches push it and measure it."""
    x, _, second = unit_interval(n)
    patches = 1.0 * np.array([(x >= 0.1) & (x <= 0.33), (x >= 0.6) & (x <= 0.81)])
    a = sp.block_array([[None, sp.eye_array(n)], [second, -0.1 * sp.eye_array(n)]], format="csr")
    return a, np.r_[0 * patches.T, patches.T], np.c_[5 * x[0] * patches, 0 * patches]


def burgers(side, viscosity):
    """yₜ = νΔy − ½(y²)ₓ − ½(y²)ᵧ in a square. Gives A(y), its stiff part, B, C and a start."""
    x, first, second = unit_interval(side)
    stiff = sp.csr_array(viscosity * sp.kronsum(second, second))
    slope = sp.csr_array(sp.kronsum(first, first))

    def boxes(*centres):
        return np.array(
            [np.outer(abs(x - j) <= 0.1, abs(x - i) <= 0.1).ravel() for i, j in centres]
        )

    b = 1.0 * boxes((0.3, 0.3), (0.6, 0.6)).T
    c = boxes((0.5, 0.5), (0.75, 0.75), (0.7, 0.35)) * x[0] ** 2 / 0.04
    start = np.outer(np.sin(np.pi * x), np.sin(np.pi * x)).ravel()
    return lambda y: stiff - slope @ sp.diags_array(y / 2), stiff, b, c, start
