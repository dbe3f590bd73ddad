"""A fighter of 13 states, written as such models are: with tables, helpers and many an `if`.

Its numbers are made up.
"""

import math

import numpy as np

ALPHAS = np.radians(np.arange(-10, 50, 5))


def _table(seed, level, by_alpha, by_other, columns):
    """Twelve angles of attack by some values of another variable, with a ripple."""
    ripple = 1 + 0.05 * np.random.default_rng(seed).normal(size=(12, columns))
    return (level + by_alpha * ALPHAS[:, None] + by_other * np.linspace(-1, 1, columns)) * ripple


DRAG, LIFT = _table(0, -0.02, 0.2, 0.01, 7), _table(1, -0.1, -3.5, -0.19, 7)
PITCH = _table(2, 0.0, -0.05, -0.2, 7).tolist()
LATERAL = [
    _table(3 + k, level, 0.0, slope, 7)
    for k, (level, slope) in enumerate(
        [(0, -0.06), (0, 0.09), (-0.05, 0), (0.014, 0), (-0.01, 0), (-0.045, 0)]
    )
]
DAMPING = _table(9, 1.0, 0.3, 0.0, 9) * [0.3, 0.9, 0.1, -29, 0.06, -0.44, -5.2, -0.38, 0.05]
THRUSTS = [
    _table(10 + k, level, -0.4 * level, 0.1 * level, 7) for k, level in enumerate([9e2, 1.2e4, 2e4])
]


def place(scaled, count):
    k = int(np.trunc(scaled))
    if k <= 0:
        k = 1
    if k >= count - 1:
        k = count - 2
    rest = scaled - k
    return k, k + int(np.trunc(1.1 * np.sign(rest))), abs(rest)


def look_up(table, row, column):
    i, next_i, down = place(row, 12)
    j, next_j, across = place(column, 7)
    near = table[i][j] + down * (table[next_i][j] - table[i][j])
    far = table[i][next_j] + down * (table[next_i][next_j] - table[i][next_j])
    return near + across * (far - near)


def air(speed, height):
    factor = 1 - 0.703e-5 * height
    temperature = 519 * factor
    if height >= 35000:
        temperature = 390
    return speed / math.sqrt(1.4 * 1716.3 * temperature), 1.19e-3 * factor**4.14 * speed**2


def inverse_lag(gap):
    if gap <= 25:
        return 1.0
    if gap >= 50:
        return 0.1
    return 1.9 - 0.036 * gap


def thrust(power, height, mach):
    if height < 0:
        height = 0.01
    idle, dry, wet = (look_up(table, height / 5000, 5 * mach) for table in THRUSTS)
    if power < 50:
        return idle + (dry - idle) * power / 50
    return dry + (wet - dry) * (power - 50) / 50


def drift(x):
    """Speed, two wind angles, roll, pitch, three rates, height, power and three surfaces."""
    speed, alpha, beta, roll, pitch, p, q, r, height, power = x[:10]
    surfaces = x[10:].copy()
    for k, limit in enumerate([25, 21.5, 30]):
        if surfaces[k] > limit:
            surfaces[k] = limit
        elif surfaces[k] < -limit:
            surfaces[k] = -limit
    elevator, aileron, rudder = surfaces
    mach, pressure = air(speed, height)
    row = math.degrees(alpha) / 5 + 2
    cx, cz, cm = (look_up(table, row, elevator / 8 + 3) for table in (DRAG, LIFT, PITCH))
    cl, cn, *by_surface = (look_up(table, row, math.degrees(beta) / 10 + 3) for table in LATERAL)
    i, next_i, down = place(row, 12)
    d = (DAMPING[i] + down * (DAMPING[next_i] - DAMPING[i])) / (2 * speed)
    cx, cz, cm = cx + 11 * q * d[0], cz + 11 * q * d[3], cm + 11 * q * d[6]
    cy = -1.1 * beta + 0.003 * rudder + 30 * (d[1] * r + d[2] * p)
    cl += by_surface[0] * aileron / 20 + by_surface[1] * rudder / 30 + 30 * (d[4] * r + d[5] * p)
    cn += by_surface[2] * aileron / 20 + by_surface[3] * rudder / 30 + 30 * (d[7] * r + d[8] * p)
    u, v, w = speed * np.array(
        [np.cos(alpha) * np.cos(beta), np.sin(beta), np.sin(alpha) * np.cos(beta)]
    )
    force, g = 300 * pressure, 32.17
    du = r * v - q * w - g * np.sin(pitch) + (force * cx + thrust(power, height, mach)) / 637
    dv = p * w - r * u + g * np.cos(pitch) * np.sin(roll) + force * cy / 637
    dw = q * u - p * v + g * np.cos(pitch) * np.cos(roll) + force * cz / 637
    dspeed = (u * du + v * dv + w * dw) / speed
    return [
        dspeed,
        (u * dw - w * du) / (u * u + w * w),
        (speed * dv - v * dspeed) * np.cos(beta) / (u * u + w * w),
        p + np.tan(pitch) * (q * np.sin(roll) + r * np.cos(roll)),
        q * np.cos(roll) - r * np.sin(roll),
        -0.77 * q * r + 30 * force * cl / 9496,
        0.96 * p * r + 11 * force * cm / 55814,
        -0.73 * p * q + 30 * force * cn / 63100,
        u * np.sin(pitch) - (v * np.sin(roll) + w * np.cos(roll)) * np.cos(pitch),
        -inverse_lag(abs(power - 30)) * (power - 30),
        *(-20 * x[10:]),
    ]


CRUISE = np.array([600, 0.05, 0.002, 0.01, 0.05, 0, 0, 0, 12000, 30, -1, 0.1, 0.1])
INPUTS = np.vstack([np.zeros((9, 4)), np.diag([1, 20, 20, 20])])
SCALES = np.array([30, 0.1, 0.05, 0.3, 0.1, 0.3, 0.2, 0.1, 500, 15, 8, 8, 8])


def about_cruise(error, trim=np.array(drift(CRUISE))):  # noqa: B008
    return np.array(drift(CRUISE + error)) - trim
