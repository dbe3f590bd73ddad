"""A checked description of a simulation, and the core's loop that runs it."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from . import _core
from ._adaptive import Ending, integrate
from ._arrays import Array, as_choice, as_positive, as_vector
from ._errors import INEXACT, SolverError, format_place, solver_error, warn
from ._forms import build_function, build_time_function, compiled_pointer, fit_column
from ._memory import require_memory
from ._problem import Problem
from ._run import Run
from ._settings import Settings
from ._stats import Stats

# The ODE solver's error estimate must not see the Riccati solver's.
_ADAPTIVE_TOLERANCE_RATIO = 1e-2
_TIGHTEST_TOLERANCE = 1e-12


@dataclasses.dataclass(frozen=True)
class Experiment:
    """All of a simulation but its initial state. It pickles if the user's functions do."""

    problem: Problem
    settings: Settings
    n: int
    m: int
    t_final: float
    dt: float
    steps: int
    integrator: str
    stiff: Array | None
    plant: Any
    disturbance: Any
    store_P: bool

    @classmethod
    def checked(
        cls,
        problem: Problem,
        x0: Array,
        t_final: object,
        dt: object,
        *,
        integrator: str | None = None,
        plant: Any = None,
        disturbance: Any = None,
        store_P: bool = False,
        **control: Any,
    ) -> "Experiment":
        horizon, step = as_positive("t_final", t_final), as_positive("dt", dt)
        settings = Settings.checked(problem, **control)
        n, m = problem._sizes(x0)
        settings.warn_of_slips(m)
        if step > horizon * (1 + 1e-6):
            warn(
                f"dt = {step:g} is longer than t_final = {horizon:g}, so the run is a single step. "
                "If they are swapped, the order is simulate(problem, x0, t_final, dt)"
            )
        stiff = problem.stiff
        if isinstance(plant, Problem):
            if plant.n not in (None, n) or plant._sizes(x0) != (n, m):
                raise ValueError(f"plant must have {n} states and {m} inputs, got {plant!r}")
            stiff = stiff if plant.stiff is None else plant.stiff
        elif plant is not None and (not callable(plant) or compiled_pointer(plant) is not None):
            raise TypeError(
                "plant must be a Problem or a Python function f(t, x, u), "
                f"got {type(plant).__name__}"
            )
        if disturbance is not None and not callable(disturbance):
            disturbance = as_vector("disturbance", disturbance, n)
        if integrator is None:
            integrator = "rk4" if stiff is None else "semi-implicit"
        as_choice("integrator", integrator, ("semi-implicit", "rk4", "adaptive"))
        if integrator == "semi-implicit" and stiff is None:
            raise ValueError("integrator 'semi-implicit' needs a Problem with stiff=")

        ratio = horizon / step
        order = n + settings.integrators(n)
        row = 2 * (order + m + 3) + (order**2 if store_P else 0)
        require_memory(ratio * row, f"t_final / dt = {ratio:.3g} steps")
        # A remainder of round-off, in single precision too, is no step.
        steps = max(1, math.ceil(ratio - min(2e-7 * ratio, 0.01)))
        return cls(
            problem, settings, n, m, horizon, step, steps, integrator, stiff, plant, disturbance,
            bool(store_P),
        )  # fmt: skip

    @property
    def numbers_per_run(self) -> float:
        return (self.steps + 1.0) * (self.n + self.m + 2 + self.n**2 * self.store_P)

    @property
    def native(self) -> bool:
        """Whether the loop runs without Python, cold solves apart."""
        plant = self.plant._native if isinstance(self.plant, Problem) else self.plant is None
        return (
            plant
            and self.settings.is_native(self.problem)
            and not callable(self.disturbance)
            and self.integrator != "adaptive"
        )

    def times(self) -> Array:
        times = self.dt * np.arange(self.steps + 1.0)
        times[-1] = self.t_final
        return times

    def doubt_about(self, run: Run) -> str:
        """What a user should know of a run's gains that the settings do not already imply."""
        stats, budgeted = run.stats, self.settings.max_iterations is not None
        if budgeted and stats.uncertified and self.settings.feedback == "sdre":
            return f"max_iterations left {stats.uncertified} gains without a proof of stability"
        if not budgeted and stats.inexact and self.integrator != "adaptive":
            return f"{INEXACT} at {stats.inexact} states; the gains there are stabilising"
        return ""

    def failed_run(self, error: Exception) -> Run:
        return Run(
            t=np.empty(0),
            x=np.empty((0, self.n)),
            u=np.empty((0, self.m)),
            running_cost=np.empty(0),
            cost=math.inf,
            status="failed",
            stats=Stats(),
            method=self.settings.method,
            message=f"{type(error).__name__}: {error}",
            error=error,
        )


class Loop:
    """Runs an experiment from any number of initial states, on one thread."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        n, m, settings = experiment.n, experiment.m, experiment.settings
        if experiment.integrator == "adaptive":
            tight = max(_ADAPTIVE_TOLERANCE_RATIO * settings.tol, _TIGHTEST_TOLERANCE)
            settings = dataclasses.replace(settings, tol=min(tight, settings.tol))
        self._controller = settings.build(experiment.problem, n, m)
        self._integrators = settings.integrators(n)
        self._times = experiment.times()
        self._trapezoid_weights = np.convolve(np.diff(self._times), [0.5, 0.5])

        plant, disturbance = experiment.plant, experiment.disturbance
        general = None
        if callable(plant):
            general = build_function(
                "plant(t, x, u)",
                lambda v: plant(float(v[0]), v[1 : n + 1], v[n + 1 :]),
                1 + n + m,
                (n, 1),
                fit_column,
            )
        self._core = _core.loop(
            self._controller,
            experiment.native,
            plant._plant(n, m) if isinstance(plant, Problem) else None,
            general,
            None if disturbance is None else build_time_function("disturbance", disturbance, n),
            experiment.stiff if experiment.integrator == "semi-implicit" else None,
        )

    def run(self, x0: Array, tick: Callable[[int], None] | None) -> Run:
        """A solver's failure is returned as a failed run; a user's exception is raised."""
        if self._experiment.integrator == "adaptive":
            return self.run_adaptive(x0, tick, with_residual=False)[0]
        storage = self._storage()
        ending = self._core.run(x0, self._times, storage, tick)
        if ending.recorded == len(self._times):
            cost = float((self._trapezoid_weights * storage[2][:, 0]).sum())
            run = self._finish(storage, ending.recorded, cost, None)
        else:
            run = self._finish(storage, ending.recorded, math.inf, ending)
        if ending.coarse_step is not None:
            advice = _advise_on_step(float(self._times[1]), *ending.coarse_step)
            run.message = f"{run.message}; {advice}" if run.message else advice
            if run.error is not None:
                run.error.args = (run.message,)
        return run

    def run_adaptive(
        self, x0: Array, tick: Callable[[int], None] | None, *, with_residual: bool
    ) -> tuple[Run, Array]:
        """The run, and at each time the integrals of ℓ and, if asked, of E and |E|."""
        experiment, storage = self._experiment, self._storage()
        forced = callable(experiment.settings.reference) or callable(experiment.disturbance)
        integrals, ending = integrate(
            self._core,
            self._controller,
            x0,
            self._times,
            storage,
            quadratures=3 if with_residual else 1,
            tolerance=experiment.settings.tol,
            max_step=experiment.dt if forced or callable(experiment.plant) else math.inf,
            tick=tick,
        )
        cost = float(integrals[-1, 0]) if ending is None else math.inf
        return self._finish(storage, len(integrals), cost, ending), integrals

    def _storage(self) -> list[Array]:
        """x, u, the running cost, the integrators and P."""
        experiment = self._experiment
        order = experiment.n + self._integrators
        widths = experiment.n, experiment.m, 1, self._integrators, order**2 * experiment.store_P
        return [np.empty((len(self._times), width)) for width in widths]

    def _finish(
        self, storage: list[Array], rows: int, cost: float, ending: _core.Ending | Ending | None
    ) -> Run:
        if rows < len(self._times):
            storage = [part[:rows].copy() for part in storage]
        x, u, running, integral, p = storage
        order = x.shape[1] + self._integrators
        run = Run(
            t=self._times[:rows].copy(),
            x=x,
            u=u,
            running_cost=running[:, 0],
            cost=cost,
            status="ok",
            stats=Stats(*self._controller.stats()),
            method=self._experiment.settings.method,
            P=p.reshape(rows, order, order) if self._experiment.store_P else None,
            integral=integral if self._integrators else None,
        )
        if ending is not None:
            _explain(run, ending)
        return run


def _advise_on_step(dt: float, time: float, growth: float, stable_step: float) -> str:
    # A quarter of a step that is barely stable, rounded down to one digit.
    unit = 10.0 ** math.floor(math.log10(stable_step / 4))
    suggested = math.floor(stable_step / 4 / unit) * unit
    return (
        f"dt = {dt:g} is too coarse: with u held that long, the frozen loop at t = {time:.6g} is "
        f"unstable and grows {growth:.3g} times a step. Try dt = {suggested:.1g} or less, or "
        "integrator='adaptive' for continuous feedback"
    )


def _explain(run: Run, ending: _core.Ending | Ending) -> None:
    state, outcome = np.array(ending.state), ending.outcome
    if ending.diverged:
        run.status = "diverged"
        run.message = f"the closed loop diverged {format_place(state, ending.time)}"
        if outcome is not None and not outcome.has_result:
            run.message += f", where {outcome.message}"
        return
    if outcome is not None:
        error = solver_error(outcome, x=state, t=ending.time)
    else:
        error = SolverError(
            f"{format_place(state, ending.time)}: the adaptive integrator cannot go on, as "
            "happens where the feedback jumps or grows without bound; try integrator='rk4'"
        )
        error.reason, error.t, error.x = "integrator", ending.time, state
    run.status, run.message, run.error = "failed", str(error), error
