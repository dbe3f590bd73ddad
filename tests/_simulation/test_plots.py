import matplotlib.pyplot as plt
import numpy as np
import pytest

import sdrekit as sk


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def flight():
    s = sk.models.quadrotor()
    return sk.simulate(s.problem, s.x0, 0.5, 0.01, **s.options)


def lines_by_label(axis):
    return [(line.get_label(), np.asarray(line.get_ydata())) for line in axis.lines]


def test_robot_has_a_labelled_panel_for_each_signal(flight):
    axes = flight.plot().axes
    assert [axis.get_ylabel() for axis in axes] == [
        *flight.state_names,
        *flight.input_names,
        "running cost",
    ]
    (name, height), (kind, target) = lines_by_label(axes[2])
    assert (name, kind) == ("z", "target")
    np.testing.assert_array_equal([height, target], [flight.x[:, 2], flight.target[:, 2]])
    assert [values[0] for label, values in lines_by_label(axes[12]) if label == "limit"] == [0, 6]


def test_chosen_states(flight):
    legend = flight.plot(states=["yaw", 2]).axes[0].get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["yaw", "z"]
    with pytest.raises(ValueError, match=r"states must be indices.*names among x, y"):
        flight.plot(["height"])


def test_only_a_field_is_a_heat_map(tmp_path):
    s = sk.models.allen_cahn(n=12)
    sk.simulate(s.problem, s.x0, 0.1, 0.02).save(tmp_path / "field.npz")
    assert sk.load(tmp_path / "field.npz").plot().axes[0].collections
    unnamed = sk.simulate(sk.Problem(-np.eye(12), np.eye(12)[:, :2], 1, 1), np.ones(12), 0.1, 0.02)
    assert not any(axis.collections for axis in unnamed.plot().axes)
