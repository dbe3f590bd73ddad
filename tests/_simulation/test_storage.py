import csv
import pickle

import numpy as np
import pytest
import scipy.io

import sdrekit as sk
from support import ROOT, assert_same_run, pendulum, pendulum_f


@pytest.fixture
def run():
    return sk.simulate(pendulum(), [1, 0], 0.2, 0.05, store_P=True, output=[1, 0], integral=2)


def test_npz_and_pickle_keep_everything(run, tmp_path):
    with pytest.warns(RuntimeWarning):
        diverged, failed = sk.simulate_many(
            sk.Problem(9, lambda x: x[0], 1, 1), [[1], [0]], 5, 0.1, limits=0
        )
    for original in (run, diverged, failed):
        original.save(tmp_path / "run.npz")
        for twin in (sk.load(tmp_path / "run.npz"), pickle.loads(pickle.dumps(original))):
            assert_same_run(twin, original)
    assert sk.load(tmp_path / "run.npz").error.eigenvalue == 9


def test_file_of_format_version_1_opens():
    saved = sk.load(ROOT / "tests" / "saved" / "run_v1.npz")
    assert saved.t == pytest.approx([0, 0.05, 0.1, 0.15, 0.2])
    assert saved.x[0].tolist() == [1, 0]
    assert (saved.P.shape, saved.integral.shape, saved.u.shape) == ((5, 3, 3), (5, 1), (5, 1))
    assert saved.cost == pytest.approx(
        0.05 * (saved.running_cost[1:] + saved.running_cost[:-1]).sum() / 2
    )
    assert (saved.status, saved.method, saved.stats.solves) == ("ok", "newton-kleinman", 5)
    assert (saved.target, saved.state_names, saved.angles, saved.stats.held) == (None, None, (), 0)


def named_run():
    names = {"state_names": ["θ", "rate, in rad/s"], "input_names": ["$τ"]}
    problem = sk.Problem.from_dynamics(pendulum_f, [0, 1], 1, 1, **names)
    options = {"trajectory": lambda t: [t, 1], "limits": (-9, np.inf), "angles": ["θ"]}
    return sk.simulate(problem, [1, 0], 0.2, 0.05, **options)


def test_names_targets_and_limits_are_saved(tmp_path):
    run = named_run()
    for suffix in ("npz", "mat", "csv"):
        run.save(tmp_path / f"run.{suffix}")
    assert_same_run(sk.load(tmp_path / "run.npz"), run)
    matlab = scipy.io.loadmat(tmp_path / "run.mat", squeeze_me=True)
    assert tuple(matlab["state_names"]) == run.state_names
    header, *rows = csv.reader((tmp_path / "run.csv").read_text("utf-8").splitlines())
    columns = dict(zip(header, np.array(rows, float).T, strict=True))
    np.testing.assert_array_equal(columns["rate, in rad/s"], run.x[:, 1])
    np.testing.assert_array_equal(columns["θ_target"], run.t)


def test_file_of_format_version_2_opens():
    saved = sk.load(ROOT / "tests" / "saved" / "run_v2.npz")
    assert (saved.state_names, saved.input_names) == (("θ", "rate, in rad/s"), ("$τ",))
    assert (saved.angles, saved.limits.tolist()) == ((0,), [[-9], [np.inf]])
    assert saved.target[:, 0] == pytest.approx(saved.t)
    assert saved.feedforward[:, 0] == pytest.approx(0.2 - 9.81 * np.sin(saved.t))


def test_mat_and_csv_exports(run, tmp_path):
    run.save(tmp_path / "run.MAT")
    matlab = scipy.io.loadmat(tmp_path / "run.MAT")
    np.testing.assert_array_equal(matlab["x"], run.x)
    assert (matlab["t"].shape, matlab["cost"].item()) == ((5, 1), run.cost)
    run.save(str(tmp_path / "run.csv"))
    table = np.genfromtxt(tmp_path / "run.csv", delimiter=",", names=True)
    assert table.dtype.names == ("t", "x0", "x1", "u0", "running_cost", "integral0")
    np.testing.assert_array_equal(table["u0"], run.u[:, 0])


def test_failed_write_leaves_the_old_file(run, tmp_path, monkeypatch):
    def full_disk(file, **_):
        file.write(b"PK half")
        raise OSError("no space left")

    run.save(tmp_path / "run.npz")
    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(OSError, match="no space"):
        run.save(tmp_path / "run.npz")
    assert [path.name for path in tmp_path.iterdir()] == ["run.npz"]
    assert_same_run(sk.load(tmp_path / "run.npz"), run)


def test_bad_destination(run, tmp_path):
    with pytest.raises(ValueError, match=r"must end in \.npz, \.mat, \.csv"):
        run.save(tmp_path / "run.txt")
    with pytest.raises(FileNotFoundError, match="no folder"):
        run.save(tmp_path / "missing" / "run.npz")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"format_version": 4}, "newer sdrekit"),
        ({"format": "other"}, "not a run saved by sdrekit"),
        ({"x": np.zeros((2, 2))}, "damaged.*x has shape"),
        ({"P": None}, "damaged"),
        ({"x": np.array([{}], dtype=object)}, "damaged"),
    ],
)
def test_altered_archive_names_the_cause(run, tmp_path, changes, words):
    path = tmp_path / "run.npz"
    run.save(path)
    with np.load(path) as archive:
        contents = {**archive, **changes}
    np.savez(path, **{name: value for name, value in contents.items() if value is not None})
    with pytest.raises(ValueError, match=words):
        sk.load(path)


def test_cut_flipped_and_foreign_files(run, tmp_path):
    path = tmp_path / "run.npz"
    run.save(path)
    whole = path.read_bytes()
    flipped = whole.replace(run.x.tobytes(), (run.x + 1).tobytes())
    for content, words in [
        (whole[: len(whole) // 2], "damaged"),
        (flipped, "damaged"),
        (b"", "empty"),
        (pickle.dumps(run), r"not an \.npz"),
    ]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=words):
            sk.load(path)


def test_csv_names_are_text_and_distinct(tmp_path):
    names = {"state_names": ["t", "t_2", "=1+1", "-a", "u0", " =c"], "input_names": ["@b", "+c"]}
    problem = sk.Problem(-np.eye(6), np.ones((6, 2)), 1, 1, **names)
    run = sk.simulate(problem, np.arange(6), 0.02, 0.01)
    run.save(tmp_path / "run.csv")
    with (tmp_path / "run.csv").open(newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["t", "t_3", "t_2", "'=1+1", "'-a", "u0", "' =c", "'@b", "'+c", "running_cost"]
    np.testing.assert_array_equal(np.array(rows, float)[:, 1:7], run.x)
