"""Reading and simulating a user's own linear system."""

import pickle

import control
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from support import plan_for, simulate, write_scenario

from dmid_nodes.errors import InputError

A, B, C = np.array([[-0.1, 0.02], [0, -0.05]]), np.array([[0.1, 0], [0.01, 0.2]]), np.eye(2)
TRUTH = control.ss(A, B, C, 0)
SAMPLED = TRUTH.sample(1)
OWN = {"inputs": {"u": {"range": [-1, 1]}}, "outputs": {"y": {"target": 0}}}
INLINE = {"A": A.tolist(), "B": B.tolist(), "C": C.tolist()}


def simulator(folder, agents=None, **keys):
    plant = {"kind": "statespace", "period": 2, **keys}
    scenario = write_scenario(folder, version=2, plant=plant, agents=agents or {"a": OWN, "b": OWN})
    plan = plan_for(scenario, folder / "out")
    return plan.plant.simulator(plan.settings)


def true_steps(dead_times=0.0):
    """Every 2 s, by python-control."""
    fine = control.step_response(TRUTH, np.arange(0, 61, 0.5)).outputs
    places = (
        4 * np.arange(1, 31) - 2 * np.zeros((2, 2, 1)) - 2 * np.array(dead_times)[..., None]
    ).clip(0)
    return np.take_along_axis(fine, places.astype(int), axis=2)


def savez(*arrays, **named):
    return lambda path: np.savez(path.open("wb"), *arrays, **named)


def savemat(**variables):
    return lambda path: scipy.io.savemat(path, variables, appendmat=False, do_compression=True)


@pytest.mark.parametrize(
    "save",
    [
        savez(A=A, B=B, C=C),
        savez(*control.ssdata(TRUTH)),
        savez(a=A, b=B, c=C, d=0, dt=None),
        savez(A=SAMPLED.A, B=SAMPLED.B, C=C, D=SAMPLED.D, dt=1),
        savemat(A=scipy.sparse.csc_matrix(A), B=B, C=C.astype(np.uint8), D=0, Ts=0, d=7),
        savemat(sys={"A": 60 * A, "B": 60 * B, "C": C, "E": [], "TimeUnit": "minutes"}),
    ],
)
def test_a_saved_system_steps_as_python_control_says(tmp_path, save):
    save(tmp_path / "system.dat")
    assert simulator(tmp_path, file="system.dat").step_responses(30) == pytest.approx(true_steps())


def test_each_matrix_may_have_a_file_of_its_own(tmp_path):
    np.save(tmp_path / "A.npy", A)
    np.savetxt(tmp_path / "B.txt", B, header="B")
    (tmp_path / "C.csv").write_text("\ufeff1,0;0\r\n0;1,0\r\n")
    steps = simulator(tmp_path, A="A.npy", B="B.txt", C="C.csv").step_responses(30)
    assert steps == pytest.approx(true_steps())


def test_a_target_on_a_topic_is_refused(tmp_path):
    wired = OWN | {"outputs": {"y": {"target": {"topic": "goal", "field": "data"}}}}
    with pytest.raises(InputError, match="a simulated target is a number"):
        simulator(tmp_path, {"a": OWN, "b": wired}, **INLINE)


def test_every_row_of_a_matrix_may_end_in_a_comma(tmp_path):
    (tmp_path / "C.csv").write_text("1,0,\n0,1,\n")
    steps = simulator(tmp_path, **INLINE | {"C": "C.csv"}).step_responses(30)
    assert steps == pytest.approx(true_steps())


@pytest.mark.parametrize(
    ("content", "text"),
    [("1,0\n#N/A,1", "line 2: each cell must be a number"), ("1,0\n1", "line 2"), ("", "empty")],
)
def test_a_spoilt_matrix_file_is_refused_by_its_line(tmp_path, content, text):
    (tmp_path / "C.csv").write_text(content)
    with pytest.raises(InputError, match=text):
        simulator(tmp_path, **INLINE | {"C": "C.csv"})


def test_a_run_replaces_its_own_tables_and_no_log_of_the_users(tmp_path):
    scenario = write_scenario(
        tmp_path,
        version=2,
        plant={"kind": "statespace", "period": 2, **INLINE},
        agents={"a": OWN, "b": OWN},
    )
    (log := tmp_path / "inputs.csv").write_text("mine")
    for duration in (3, 5):
        run = simulate(scenario, tmp_path, duration=duration, overwrite=True)
    assert len(run["study"].inputs) == 5 and log.read_text() == "mine"


@pytest.mark.parametrize("dead_times", [3, [0.5, 4], [[1, 2.5], [7, 0]]])
def test_dead_times_need_not_be_whole_samples(tmp_path, dead_times):
    steps = simulator(tmp_path, **INLINE, dead_time=dead_times).step_responses(30)
    assert steps == pytest.approx(true_steps(dead_times))


def test_matlabs_delays_count_samples_in_discrete_time(tmp_path):
    half = TRUTH.sample(0.5)
    delays = {"InputDelay": [[2], [0]], "OutputDelay": [[0], [6]]}
    savemat(A=half.A, B=half.B, C=C, Ts=0.5, **delays)(tmp_path / "s.mat")
    steps = simulator(tmp_path, file="s.mat").step_responses(30)
    assert steps == pytest.approx(true_steps([[1, 0], [4, 3]]))


class Trap:
    def __reduce__(self):
        return pytest.fail, ("the file's code was run",)


@pytest.mark.parametrize(
    ("save", "text"),
    [
        (savez(A=np.array([Trap()])), "could run code"),
        (lambda path: path.write_bytes(pickle.dumps(Trap())), "is a pickle"),
        (lambda path: path.write_bytes(b"MATLAB 7.3 MAT-file"), "'-v7'"),
        (lambda path: path.write_bytes(b"PK\x03\x04 cut"), "damaged"),
        (lambda path: path.write_bytes(b""), "no .npz or .mat file"),
        (savez(num=[1], den=[1, 1]), "no matrix A; it holds num, den"),
        (savez(A=A, B=B), "lacks C"),
        (savez(A=A * 1j, B=B, C=C), "A must hold real, finite numbers"),
        (savez(A=A, B=B, C=C, dt=True), "no sample time"),
        (savez(A=A, B=B, C=C, dt=0.3), "period must be a whole multiple of dt"),
        (savemat(A=A, B=B, C=C, E=2 * C), "explicit form"),
        (savemat(A=A, B=B, C=C, InternalDelay=3), "internal delays"),
        (savemat(one={"A": A}, two={"A": A}), "several systems: one, two"),
    ],
)
def test_a_file_that_is_no_system_is_refused_with_its_cause(tmp_path, save, text):
    save(tmp_path / "system.dat")
    with pytest.raises(InputError, match=text):
        simulator(tmp_path, file="system.dat")


@pytest.mark.parametrize(
    ("keys", "text"),
    [
        ({"A": [[1, 2], [3]]}, "rows of A"),
        ({"B": [[1, 2]]}, "B is 1 x 2"),
        ({"D": [[1, 2]]}, "D must be 2 x 2"),
        ({"C": [[1, 0]]}, "2 inputs and 1 outputs, but the agents list 2 and 2"),
        ({"noise": [1, 2, 3]}, "one for each of the 2 outputs"),
        ({"dead_time": -1}, "0 or more"),
        ({"changes": [{"at": 1, "target": "a/z", "by": 1}]}, "no target 'a/z'"),
    ],
)
def test_keys_that_do_not_fit_are_refused(tmp_path, keys, text):
    with pytest.raises(InputError, match=text):
        simulator(tmp_path, **INLINE | keys)


def test_a_workspace_with_two_sample_times_is_refused_until_one_is_given(tmp_path):
    savemat(A=A, B=B, C=C, Ts=0, dt=0.01)(tmp_path / "work.mat")
    with pytest.raises(InputError, match="holds Ts and dt, which differ"):
        simulator(tmp_path, file="work.mat")
    steps = simulator(tmp_path, file="work.mat", dt=0).step_responses(30)
    assert steps == pytest.approx(true_steps())


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"A": ["-0.1 0.02; 0 -0.05"]}, "write A as a list of rows"),
        ({"C": [[1, 0]], "y0": [1, 2]}, "1 outputs that C has rows for"),
        ({"delay": 3}, r"Choose from: kind, period, settling, .*dead_time"),
    ],
)
def test_a_newcomers_mistake_is_named(tmp_path, keys, cause):
    with pytest.raises(InputError, match=cause):
        simulator(tmp_path, **INLINE | keys)
