"""The checked description of a simulation."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

from .._control.observer import sensing_of
from .._plants.forms import Shape, compiled_pointer, fit_column, is_native
from .._plants.model import Model
from .._plants.parameters import Context, by_name, require_declared
from .._plants.problem import Problem, model_of
from .._plants.signature import Own, flattened, is_mixed
from .._plants.time_function import bind_time_function, can_be_native
from .._plants.user_function import UserFunction
from .._settings.limits import warn_of_ambiguous_limits
from .._settings.sensing import Sensing
from .._settings.settings import Settings
from .._support.arrays import Array, as_count, as_positive, as_vector
from .._support.errors import warn
from .._support.memory import require_memory
from .._support.sparse import Sparse, to_sparse
from .clock import Clock
from .diffusion import Diffusion, as_seed

_CALLED = "it stands for the world, which is not recorded"


def _fit_rates(name: str, value: object, shape: Shape) -> Array:
    """A plant may return what the f of `from_function` may."""
    return fit_column(name, flattened(value) if is_mixed(value) else value, shape)


def _time_state_and_input(n: int, packed: Array) -> Sequence[Any]:
    return packed.item(0), packed[1 : n + 1], packed[n + 1 :]


def _bind_signal(name: str, value: Any, length: int, model: Model) -> Any:
    if value is not None and not callable(value):
        return as_vector(name, value, length)
    return bind_time_function(name, value, model.context, _CALLED)


def _sampled_for_plans(model: Model, stage: float, dt: float) -> Model:
    """A plan's input is always held, so a continuous plant is sampled at every dt."""
    period = model.sample_time or dt
    if period > stage * (1 + 1e-6):
        warn(
            f"each input is held for {period:g}, but is planned for step = {stage:g}, so the "
            "constraints may be violated. Use a dt or a sample time of at most step"
        )
    return dataclasses.replace(model, sample_time=period)


def _plan_widths(settings: Settings, n: int, store_plans: bool) -> list[int]:
    if (ahead := settings.horizon) is None:
        return [0, 0]
    return [ahead.constraint_count, (1 + n) * (ahead.stages + 1) * store_plans]


def _models_among(design: Model, plant: object, observer: Sensing | None) -> list[Model]:
    return [m for m in (design, plant, observer and observer.model) if isinstance(m, Model)]


def _checked_parameters(given: object, models: list[Model]) -> dict[str, Any]:
    changes = by_name(given)
    layouts = [model.context.parameters for model in models]
    require_declared(changes, *layouts)
    for name, value in changes.items():
        if callable(value):
            native = models[0].context.native
            against = "" if native else "only native=True records a schedule"
            changes[name] = bind_time_function(
                f"parameters[{name}]", value, Context(native=native), against
            )
        else:
            changes[name] = next(
                own.fit(name, value).reshape(own.places[name][1])
                for own in layouts
                if name in own.places
            )
    return changes


@dataclasses.dataclass(frozen=True)
class Experiment:
    """All of a simulation but its initial state. It pickles if the user's functions do."""

    model: Model
    settings: Settings
    values: Array
    """Of the model's parameters, before `parameters` change them."""
    n: int
    m: int
    clock: Clock
    stiff: Sparse | None
    mass: Sparse | None
    """That of the model whose stiff part it is."""
    plant: Any
    disturbance: Any
    store_P: bool
    store_plans: bool
    parameters: dict[str, Any]
    stride: int
    observer: Sensing | None
    noise: Any
    diffusion: Diffusion | None

    @classmethod
    def checked(
        cls,
        model: Model,
        settings: Settings,
        values: Array,
        x0: Array,
        t_final: object,
        dt: object,
        *,
        integrator: str | None = None,
        plant: Any = None,
        disturbance: Any = None,
        store_P: bool = False,
        store_plans: bool = False,
        parameters: object = None,
        keep_every: object = 1,
        observer: object = None,
        noise: Any = None,
        diffusion: Any = None,
        seed: object = 0,
        **unknown: object,
    ) -> "Experiment":
        horizon, step = as_positive("t_final", t_final), as_positive("dt", dt)
        if unknown:
            raise TypeError(f"unexpected keyword argument {next(iter(unknown))!r}")
        n, m = model.sizes(x0, sparse=settings.is_sparse)
        sensing = None if observer is None else sensing_of(observer, n, m)
        uses = "store_P" * bool(store_P), f"integrator={integrator!r}"
        settings = settings.resolved(model, x0, m, *uses)
        settings.require(model, *uses)
        stride = as_count("keep_every", keep_every)
        warn_of_ambiguous_limits(settings.limits, m)
        if step > horizon * (1 + 1e-6):
            warn(
                f"dt = {step:g} is longer than t_final = {horizon:g}, so the run is a single step. "
                "If they are swapped, the order is simulate(problem, x0, t_final, dt)"
            )
        if settings.horizon is not None:
            model = _sampled_for_plans(model, settings.horizon.step, step)
        elif store_plans:
            raise ValueError("store_plans needs a PredictiveController in the problem's place")
        stiff_model = model
        if isinstance(plant, Problem):
            plant = model_of(plant)
            if plant.n not in (None, n) or plant.sizes(x0, sparse=True) != (n, m):
                raise ValueError(f"plant must have {n} states and {m} inputs, got {plant!r}")
            stiff_model = model if plant.stiff is None else plant
        elif plant is not None and (not callable(plant) or compiled_pointer(plant) is not None):
            raise TypeError(
                "plant must be a Problem or a Python function f(t, x, u), "
                f"got {type(plant).__name__}"
            )
        elif plant is not None:
            own = Own(("t", "x", "u"), functools.partial(_time_state_and_input, n))
            plant = UserFunction(
                "plant", plant, model.context, _fit_rates, own, against=_CALLED, optional=True
            )
        disturbance = _bind_signal("disturbance", disturbance, n, model)
        if noise is not None and sensing is None:
            raise ValueError("noise is added to an observer's outputs, so give observer= too")
        noise = sensing and _bind_signal("noise", noise, sensing.outputs.count, model)
        changes = _checked_parameters(parameters, _models_among(model, plant, sensing))
        stiff = None if stiff_model.stiff is None else to_sparse(stiff_model.stiff)
        world = plant if isinstance(plant, Model) else model
        clock = Clock.checked(
            horizon,
            step,
            integrator,
            model,
            world,
            None if sensing is None else sensing.model,
            has_stiff=stiff is not None,
        )
        entropy = as_seed(seed)
        if diffusion is not None:
            if clock.integrator == "adaptive":
                raise ValueError(
                    "diffusion is not available with continuous feedback by integrator='adaptive', "
                    "whose error control needs a smooth path. Use 'rk4' or 'semi-implicit'"
                )
            diffusion = Diffusion.checked(diffusion, entropy, model, x0)

        ratio = horizon / step
        order = n + settings.integrators(n)
        row = 2 * (order + m + 3) + (n + m) * settings.has_target + (order**2 if store_P else 0)
        row += n * (sensing is not None) + sum(_plan_widths(settings, n, bool(store_plans)))
        kept = ratio if clock.integrator == "adaptive" else ratio / stride
        require_memory(kept * row + 4 * ratio, f"t_final / dt = {ratio:.3g} steps")
        return cls(
            model, settings, values, n, m, clock, stiff, stiff_model.mass, plant, disturbance,
            bool(store_P), bool(store_plans), changes, min(stride, clock.steps), sensing, noise,
            diffusion,
        )  # fmt: skip

    @property
    def plan_widths(self) -> list[int]:
        """How many numbers a run keeps at each time of the constraints, and of the plan."""
        return _plan_widths(self.settings, self.n, self.store_plans)

    @property
    def numbers_per_run(self) -> float:
        series = (self.n + self.m) * (1 + self.settings.has_target)
        series += self.n * (self.observer is not None) + sum(self.plan_widths)
        return (self.clock.steps / self.stride + 2) * (series + 2 + self.n**2 * self.store_P)

    @functools.cached_property
    def native(self) -> bool:
        """Whether the loop runs without Python, cold solves apart."""
        plant = self.plant.native if isinstance(self.plant, Model) else self.plant is None
        return (
            plant
            and self.settings.is_native(self.model, self.n, self.m)
            and all(can_be_native(f, size) for f, size in self._scheduled())
            and not callable(self.disturbance)
            and not callable(self.noise)
            and (self.diffusion is None or is_native(self.diffusion.G))
            and (self.observer is None or self.observer.native)
            and self.clock.integrator != "adaptive"
        )

    def _scheduled(self) -> list[tuple[Any, int]]:
        """Each function of time that sets a parameter, with the parameter's size."""
        return [
            (self.parameters[name], place.stop - place.start)
            for model in _models_among(self.model, self.plant, self.observer)
            for name, (place, _) in model.context.parameters.places.items()
            if callable(self.parameters.get(name))
        ]
