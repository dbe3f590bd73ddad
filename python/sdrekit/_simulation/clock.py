"""The times of a run, and how it steps from one to the next."""

import dataclasses
import math

import numpy as np

from .._plants.model import Model
from .._support.arrays import Array, as_choice

# Times that agree to this, as they do in single precision, are the same.
_SAME = 2e-7


def _count_steps_per_sample(dt: float, design: Model, world: Model) -> int:
    if world.is_map and not (design.is_map and _is_same(design.sample_time, world.sample_time)):
        raise ValueError(
            f"plant is a map with sample_time={world.sample_time:g}, so problem must be one too"
        )
    if (period := design.sample_time) is None:
        return 1
    count = 1 if world.is_map else max(1, round(min(period / dt, 1e15)))
    if not _is_same(count * dt, period):
        allowed = "the map's" if world.is_map else "a whole fraction of, or equal to, the"
        raise ValueError(
            f"dt must be {allowed} sample_time, {period:g}, got {dt:g}. To keep fewer times, use "
            "keep_every="
        )
    return count


def _is_same(first: float | None, second: float | None) -> bool:
    return math.isclose(first or 0.0, second or 0.0, rel_tol=_SAME)


def _choose_integrator(given: str | None, design: Model, world: Model, has_stiff: bool) -> str:
    if given is not None:
        as_choice("integrator", given, ("semi-implicit", "rk4", "adaptive"))
    if world.is_map:
        if given is not None:
            raise ValueError("integrator is not available for a map, which gives its next state")
        return "map"
    if given == "semi-implicit" and not has_stiff:
        raise ValueError("integrator 'semi-implicit' needs a Problem with stiff=")
    if design.sample_time is not None and given in (None, "adaptive"):
        return "held"
    return given or ("semi-implicit" if has_stiff else "rk4")


@dataclasses.dataclass(frozen=True)
class Clock:
    """Beside the user's integrators there are "map", and "held" for error control in the core."""

    t_final: float
    dt: float
    steps_per_sample: int
    integrator: str

    @classmethod
    def checked(
        cls,
        t_final: float,
        dt: float,
        integrator: str | None,
        design: Model,
        world: Model,
        observed: Model | None,
        *,
        has_stiff: bool,
    ) -> "Clock":
        """`observed` is the observer's model, if there is one."""
        count = _count_steps_per_sample(dt, design, world)
        if design.sample_time is not None:
            dt = design.sample_time / count
        integrator = _choose_integrator(integrator, design, world, has_stiff)
        if observed is not None and integrator == "adaptive":
            raise ValueError(
                "observer is not available with continuous feedback by integrator='adaptive', "
                "since it reads y at samples. Use 'rk4', or problem.sampled(h)"
            )
        if observed and observed.sample_time and not _is_same(observed.sample_time, count * dt):
            raise ValueError(
                f"observer must have the controller's sample time, {count * dt:g}, got "
                f"sample_time={observed.sample_time:g}"
            )
        ratio = t_final / dt
        if world.is_map and ratio < 1e15 and not _is_same(ratio, round(ratio)):
            t_final = dt * max(1, math.floor(ratio))
        return cls(t_final, dt, count, integrator)

    @property
    def steps(self) -> int:
        ratio = self.t_final / self.dt
        return max(1, math.ceil(ratio - min(_SAME * ratio, 0.01)))  # round-off is no step

    def times(self) -> Array:
        times = self.dt * np.arange(self.steps + 1.0)
        times[-1] = self.t_final
        return times
