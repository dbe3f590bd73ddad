"""The checked description of a simulation."""

import dataclasses
import math
from typing import Any

import numpy as np

from .._control.limits import warn_of_ambiguous_limits
from .._control.settings import Settings
from .._plants.forms import compiled_pointer
from .._plants.model import Model
from .._plants.problem import Problem, model_of
from .._support.arrays import Array, as_choice, as_positive, as_vector
from .._support.errors import warn
from .._support.memory import require_memory


@dataclasses.dataclass(frozen=True)
class Experiment:
    """All of a simulation but its initial state. It pickles if the user's functions do."""

    model: Model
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
        model: Model,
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
        settings = Settings.checked(model, **control)
        n, m = model.sizes(x0)
        warn_of_ambiguous_limits(settings.limits, m)
        if step > horizon * (1 + 1e-6):
            warn(
                f"dt = {step:g} is longer than t_final = {horizon:g}, so the run is a single step. "
                "If they are swapped, the order is simulate(problem, x0, t_final, dt)"
            )
        stiff = model.stiff
        if isinstance(plant, Problem):
            plant = model_of(plant)
            if plant.n not in (None, n) or plant.sizes(x0) != (n, m):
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
            model, settings, n, m, horizon, step, steps, integrator, stiff, plant, disturbance,
            bool(store_P),
        )  # fmt: skip

    @property
    def numbers_per_run(self) -> float:
        return (self.steps + 1.0) * (self.n + self.m + 2 + self.n**2 * self.store_P)

    @property
    def native(self) -> bool:
        """Whether the loop runs without Python, cold solves apart."""
        plant = self.plant.native if isinstance(self.plant, Model) else self.plant is None
        return (
            plant
            and self.settings.is_native(self.model)
            and not callable(self.disturbance)
            and self.integrator != "adaptive"
        )

    def times(self) -> Array:
        times = self.dt * np.arange(self.steps + 1.0)
        times[-1] = self.t_final
        return times
