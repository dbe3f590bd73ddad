"""Constants that lie in a cache or in a compiled object, and values that are not used."""

import ctypes
import functools

import numpy as np
import pytest

import sdrekit as sk
from recorded import assert_equal_everywhere, assert_exports, problem_of
from sdrekit._plants import user_function


class Settings(ctypes.Structure):
    _fields_ = (("gain", ctypes.c_float), ("gains", ctypes.c_double * 2))


def sources():
    """Each has a way to read 2, and a way to change that to 5."""
    hidden, number, settings = [2.0], ctypes.c_double(2), Settings(2, (0, 2))
    bounds = np.array([2], np.float32)

    @functools.cache
    def gains(size):
        return np.full(size, hidden[0])

    class Plant:
        @functools.cached_property
        def gain(self):
            return hidden[0]

        @functools.lru_cache  # noqa: B019
        def find_gain(self):
            return hidden[0]

        # Like one of pybind11, it has a compiled getter that makes a new array at each reading.
        compiled = property(np.array)

        def __array__(self, dtype=None, copy=None):
            return np.array(hidden)

    def clearing(clear):
        return lambda: (hidden.__setitem__(0, 5.0), clear())

    plant = Plant()
    return {
        "cache": (lambda: gains(2)[1], clearing(gains.cache_clear)),
        "cached array": (lambda: gains(size=2)[1], lambda: gains(size=2).fill(5)),
        "method": (lambda: plant.find_gain(), clearing(Plant.find_gain.cache_clear)),
        "property": (lambda: plant.gain, clearing(vars(plant).clear)),
        "getter": (lambda: plant.compiled[0], clearing(list)),
        "number": (lambda: number.value, lambda: setattr(number, "value", 5)),
        "field": (lambda: settings.gain, lambda: setattr(settings, "gain", 5)),
        "array field": (lambda: settings.gains[1], lambda: settings.gains.__setitem__(1, 5)),
        "float32": (lambda: bounds[0], lambda: bounds.fill(5)),
    }


@pytest.mark.parametrize("name", sources())
def test_constant_is_recorded_and_watched(name, monkeypatch):
    read, change = sources()[name]
    # The constant has no effect at the state where the steps compare f with its graph.
    problem = problem_of(lambda x: read() * np.minimum(x[0], 0.5) * (x[0] < 0.9))
    controller = sk.Controller(problem)
    controller([1, 0])
    with monkeypatch.context() as patch:
        patch.delattr(user_function, "record_function")  # nothing has changed
        controller([1, 0.1])
    change()
    controller([1, 0])
    graph = problem.A.drift._recording.expression
    assert 5 in graph.table()[0][:, 4]
    assert controller.paths["f"].startswith("recorded")


@pytest.mark.parametrize("name", sources())
def test_export(name, tmp_path):
    read = sources()[name][0]
    assert_exports(lambda x: read() * x[0], 2, [0.7, 0.2], tmp_path)


def test_cache_of_a_function_of_the_state():
    sine = functools.lru_cache(lambda angle: np.sin(angle))
    assert assert_equal_everywhere(lambda x: sine(x[0]) * x[1]) == 0


def observed(x):
    observation = np.array([np.cos(x[0]), x[1]], dtype=np.float32)
    reward = -(observation @ observation) + np.float32(x[0]) ** 2
    return 3 * x[0], observation, reward


def test_float32_that_is_not_used(tmp_path):
    assert_exports(lambda x: observed(x)[0], 3, [0.7, 0.2], tmp_path)


@pytest.mark.parametrize(
    "force",
    [
        lambda x: observed(x)[2],
        lambda x: x[0] * np.isfinite(observed(x)[1][1]),
        lambda x: x[0] if observed(x)[1][0] > 0.5 else 0.0,
    ],
)
def test_float32_that_is_used(force):
    with pytest.raises(ValueError, match=r"cannot be recorded: at line.*float32"):
        problem_of(force, native=True)
