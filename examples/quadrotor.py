"""A quadrotor flies a figure of eight, and picks up a load on the way. Draws quadrotor.png."""

import numpy as np

import sdrekit as sk

s = sk.models.quadrotor()
print(s.problem, s.problem.paths)

run = sk.simulate(
    s.problem,
    s.x0,
    s.t_final,
    s.dt,
    parameters={"mass": lambda t: np.where(t < 6, 0.8, 1.1)},
    **s.options,  # the trajectory, the rotors' limits, and yaw as an angle
)
miss = np.linalg.norm((run.x - run.target)[:, :3], axis=1)
print(run)
print(f"distance from the path: {miss[0]:.2f} m at the start, {1e3 * miss[-1]:.1f} mm at the end")
print(f"total thrust: {run.u[run.t < 6][-1].sum():.1f} N, then {run.u[-1].sum():.1f} N")
run.plot().savefig("quadrotor.png")
