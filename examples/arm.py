"""An arm follows a sweep under gravity, with and without the feed-forward input. Draws arm.png."""

import numpy as np

import sdrekit as sk

s = sk.models.arm()
sweep, limits = s.options["trajectory"], s.options["limits"]
ways = {
    "as a reference": {"reference": lambda t: sweep(t)[:3], "output": np.eye(3, 6)},
    "as a trajectory": {"trajectory": sweep},
}
for name, options in ways.items():
    run = sk.simulate(s.problem, s.x0, s.t_final, s.dt, limits=limits, **options)
    lag = np.abs(run.x - run.target)[run.t > 3, :3].max()
    print(f"{name}: the joints lag by {1e3 * lag:.2f} mrad at most")
run.plot().savefig("arm.png")
