"""A cart balances two pendulums and carries them a metre. Draws double_pendulum.png."""

import numpy as np

import sdrekit as sk

s = sk.models.double_pendulum()
start = s.x0.copy()
start[1] += 2 * np.pi  # an encoder that has counted a whole turn, which is not to be unwound
run = sk.simulate(
    s.problem, start, s.t_final, s.dt, setpoint=[1, 0, 0, 0, 0, 0], angles=["lower", "upper"]
)
cart, turns = run.x[-1, 0], np.abs(run.x[-1, 1:3]) / (2 * np.pi)
print(run)
print(f"cart at {cart:.2f} m, poles at {turns[0]:.2f} and {turns[1]:.2f} turns")
run.plot(states=["cart", "lower", "upper"]).savefig("double_pendulum.png")
