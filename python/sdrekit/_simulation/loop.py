"""The core's loop, built for one experiment."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .._control.stats import Stats
from .._plants.forms import build_function
from .._plants.model import Model, Schedule
from .._plants.time_function import build_time_function
from .._settings.targets import output_matrix
from .._support import _core
from .._support.arrays import Array
from .adaptive import Ending, integrate
from .experiment import Experiment
from .report import advise_on_step, describe_signals, explain_ending
from .run import Run
from .settling import Yardstick

# The ODE solver's error estimate must not see the Riccati solver's.
_ADAPTIVE_TOLERANCE_RATIO = 1e-2
_TIGHTEST_TOLERANCE = 1e-12
_RUNNING = 2  # the running cost's place in the storage, which has it at every time
_NO_DIFFUSION = None, _core.Layout.__members__["dense"]


class Loop:
    """Runs an experiment from any number of initial states, on one thread."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        n, m, settings = experiment.n, experiment.m, experiment.settings
        if experiment.clock.integrator == "adaptive":
            tight = max(_ADAPTIVE_TOLERANCE_RATIO * settings.tol, _TIGHTEST_TOLERANCE)
            settings = dataclasses.replace(settings, tol=min(tight, settings.tol))
        model = experiment.model
        self._controller = settings.build(
            model, n, m, *self._parameters_of(model, experiment.values), is_alone=experiment.native
        )
        self._integrators = settings.integrators(n)
        self._times = experiment.clock.times()
        self._trapezoid_weights = np.convolve(np.diff(self._times), [0.5, 0.5])
        self._all_kept = self._kept(len(self._times))
        self._signals = describe_signals(experiment)
        self._integrated = output_matrix(settings.output, n) if self._integrators else None
        self._is_noisy = experiment.diffusion is not None or callable(experiment.noise)

        plant, disturbance = experiment.plant, experiment.disturbance
        general = build_function("plant", plant, 1 + n + m, (n, 1)) if callable(plant) else None
        world = None
        if isinstance(plant, Model):
            world = plant.plant(n, m, *self._parameters_of(plant), outputs=np.empty((0, n)))  # no Q
        stiff = experiment.stiff if experiment.clock.integrator == "semi-implicit" else None
        observer, noise = None, None
        if (sensing := experiment.observer) is not None:
            observer = sensing.build(*self._parameters_of(sensing.model, sensing.values))
            if experiment.noise is not None:
                noise = build_time_function("noise", experiment.noise, sensing.outputs.count)
        self._core = _core.loop(
            self._controller,
            experiment.native,
            world,
            general,
            None if disturbance is None else build_time_function("disturbance", disturbance, n),
            stiff,
            experiment.mass,
            max(settings.tol, _TIGHTEST_TOLERANCE) * (experiment.clock.integrator == "held"),
            experiment.clock.steps_per_sample,
            observer,
            noise,
            *(experiment.diffusion.build() if experiment.diffusion else _NO_DIFFUSION),
        )

    def rate(self, t: float, x: Array, u: Array) -> Array:
        """The true plant's ẋ, or x⁺, without the diffusion."""
        return self._core.open_rate(t, x, u)

    def _parameters_of(self, model: Model, values: Array | None = None) -> tuple[Array, Schedule]:
        layout, changes = model.context.parameters, self._experiment.parameters
        is_watched = not self._experiment.native
        schedule = [
            (
                build_time_function(
                    f"parameters[{name}]",
                    changes[name],
                    place.stop - place.start,
                    is_watched=is_watched,
                ),
                place.start,
            )
            for name, (place, _) in layout.places.items()
            if callable(changes.get(name))
        ]
        fixed = {name: value for name, value in changes.items() if not callable(value)}
        return layout.updated(layout.defaults if values is None else values, fixed), schedule

    def run(self, x0: Array, tick: Callable[[int], None] | None, member: int = 0) -> Run:
        """A solver's failure is returned as a failed run; a user's exception is raised."""
        if self._experiment.clock.integrator == "adaptive":
            return self.run_adaptive(x0, tick, with_residual=False)[0]
        return self.run_each(x0[None], tick, member)[0]

    def run_each(self, x0s: Array, tick: Callable[[int], None] | None, first: int) -> list[Run]:
        """The same for the members from `first` on, in fixed steps. `tick` gets all steps done."""
        stride, every = self._experiment.stride, len(self._times)
        blocks = self._storage(len(x0s), stride)
        diffusion = self._experiment.diffusion
        draw = diffusion.normals(range(first, first + len(x0s))) if diffusion else None
        results = self._core.run(x0s, self._times, blocks, stride, tick, draw)
        # A view would keep its whole block alive.
        parts = [map(np.ndarray.copy, b) if len(x0s) > 1 and b.size else b for b in blocks]
        costs = self._totals(blocks[_RUNNING][..., 0], [ending for ending, _ in results])
        runs = []
        for (ending, counts), cost, *storage in zip(results, costs, *parts, strict=True):
            if (reached := ending.recorded) == every:
                run = self._finish(storage, reached, cost, counts, ending.scales, None)
            else:
                run = self._finish(storage, reached, math.inf, counts, None, ending)
            if ending.coarse_step is not None:
                advice = advise_on_step(float(self._times[1]), *ending.coarse_step)
                run.message = f"{run.message}; {advice}" if run.message else advice
                if run.error is not None:
                    run.error.args = (run.message,)
            runs.append(run)
        return runs

    def _totals(self, running: Array, endings: list[_core.Ending]) -> list[float]:
        """Each row's cost, which means nothing for a run that ended early."""
        model = self._experiment.model
        if model.sample_time and not model.is_map:
            return [ending.cost for ending in endings]
        with np.errstate(all="ignore"):
            if model.is_map:  # the last input is never applied
                terms = np.array(running[:, : -1 : self._experiment.clock.steps_per_sample])
            else:
                terms = self._trapezoid_weights * running
            totals: list[float] = terms.sum(axis=1).tolist()
        return totals

    def run_adaptive(
        self, x0: Array, tick: Callable[[int], None] | None, *, with_residual: bool
    ) -> tuple[Run, Array]:
        """The run, and at each time the integrals of ℓ and, if asked, of E and |E|."""
        experiment, storage = self._experiment, [block[0] for block in self._storage(1, 1)]
        x0 = experiment.model.normalised(x0)
        world = experiment.plant.uses_time if isinstance(experiment.plant, Model) else False
        forced = experiment.settings.needs_time(experiment.model) or world
        functions = experiment.plant, experiment.disturbance, *experiment.parameters.values()
        integrals, ending = integrate(
            self._core,
            self._controller,
            x0,
            self._times,
            storage,
            quadratures=3 if with_residual else 1,
            tolerance=experiment.settings.tol,
            max_step=experiment.clock.dt if forced or any(map(callable, functions)) else math.inf,
            tick=tick,
        )
        storage[0][: len(integrals)] = experiment.model.normalised(storage[0][: len(integrals)])
        cost = float(integrals[-1, 0]) if ending is None else math.inf
        if experiment.stride > 1:
            kept = self._kept(len(integrals))
            storage = [part if k == _RUNNING else part[kept] for k, part in enumerate(storage)]
        counts, scales = self._core.counts(), self._core.scales()
        return self._finish(storage, len(integrals), cost, counts, scales, ending), integrals

    def _kept(self, reached: int) -> NDArray[np.intp]:
        """The indices of the times that a run keeps, of the first so many."""
        stride = self._experiment.stride
        return np.minimum(np.arange(0, reached and reached + stride - 1, stride), reached - 1)

    def _storage(self, runs: int, stride: int) -> list[Array]:
        """In the order of the core's `Trajectory`."""
        experiment = self._experiment
        order = experiment.n + self._integrators
        n, m, settings = experiment.n, experiment.m, experiment.settings
        widths = [n, m, 1, self._integrators, order**2 * experiment.store_P]
        widths += [n * settings.has_target, m * (settings.trajectory is not None)]
        widths += [n * (experiment.observer is not None), *experiment.plan_widths]
        every = len(self._times)
        rows = (every + stride - 2) // stride + 1
        return [
            np.empty((runs, every if k == _RUNNING else rows, width))
            for k, width in enumerate(widths)
        ]

    def _finish(
        self,
        storage: list[Array],
        reached: int,
        cost: float,
        counts: list[int],
        scales: Array | None,
        ending: _core.Ending | Ending | None,
    ) -> Run:
        is_whole = reached == len(self._times)
        kept = self._all_kept if is_whole else self._kept(reached)
        running, rows = storage[_RUNNING].ravel()[kept], len(kept)
        if not is_whole:
            storage = [part[:rows].copy() for part in storage]
        x, u, _, integral, p, target, feedforward, estimate, constraints, plans = storage
        order = x.shape[1] + self._integrators
        run = Run(
            t=self._times[kept],
            x=x,
            u=u,
            running_cost=running,
            cost=cost,
            status="ok",
            stats=Stats(*counts),
            method=self._experiment.settings.name(self._controller),
            P=p.reshape(rows, order, order) if self._experiment.store_P else None,
            integral=integral if self._integrators else None,
            target=target if target.shape[1] else None,
            feedforward=feedforward if feedforward.shape[1] else None,
            estimate=estimate if estimate.shape[1] else None,
            constraints=constraints if constraints.shape[1] else None,
            _yardstick=Yardstick(scales, self._integrated, self._is_noisy),
            **self._signals,
        )
        if self._experiment.store_plans:
            table = plans.reshape(rows, plans.shape[1] // (1 + x.shape[1]), 1 + x.shape[1])
            run.plan_times, run.plans = table[..., 0].copy(), table[..., 1:].copy()
        if run.limits is not None:
            run.limits = run.limits.copy()
        if ending is not None:
            explain_ending(run, ending)
        return run
