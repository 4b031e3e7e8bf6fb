import numpy as np
import pytest
from bags import write_bag
from rclpy.time import Time
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Header
from support import saved_matrix, simulate, write_scenario

from dmid_nodes.errors import InputError
from dmid_nodes.msg import Measurement

TRUTH, EPOCH = np.array([[1.0, 2.0], [3.0, -4.0]]), 1_800_000_000 * 10**9


def inputs(at):
    return np.array([np.sin(at), np.cos(1.7 * at)])


def record(path, storage="MCAP", sessions=1):
    """Joints are stamped, and recorded late. Forces are not stamped, and are in other units."""
    records = []
    for session in range(sessions):
        for at in np.arange(0, 20, 0.02):
            header = Header(stamp=Time(nanoseconds=EPOCH + round(at * 1e9)).to_msg())
            position = (inputs(at) + session)[::-1].tolist()
            state = JointState(header=header, name=["b", "a"], position=position)
            records.append(("/lab/joints", EPOCH + round((at + 0.4 + 30 * session) * 1e9), state))
    for k, spacing in enumerate((0.03, 0.045)):
        for at in np.arange(0.01, 20, spacing):
            force = Float64(data=1e3 * (TRUTH[k] @ inputs(at)))
            records.append((f"/lab/force_{k}", EPOCH + round(at * 1e9), force))
    return write_bag(path, sorted(records, key=lambda it: it[1]), storage)


def fit(tmp_path, log, period=0.1, **changes):
    agents = {
        name: {
            "log": str(log),
            "inputs": {"u": {"topic": "joints", "field": f"position[{name}]"} | changes},
            "outputs": {"f": {"topic": f"/lab/force_{k}", "field": "data", "scale": 1e-3}},
        }
        for k, name in enumerate("ab")
    }
    plant = {"kind": "logs"} | ({"period": period} if period else {})
    return simulate(write_scenario(tmp_path, plant=plant, agents=agents), tmp_path / "out")


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
@pytest.mark.parametrize("part", ["", "metadata.yaml", "*.[md]*[p3]"])
def test_a_bag_is_read_from_its_folder_or_its_file(tmp_path, storage, part):
    bag = record(tmp_path / "bag", storage)
    run = fit(tmp_path, next(bag.glob(part)) if part else bag)
    assert saved_matrix(tmp_path / "out") == pytest.approx(TRUTH, rel=2e-3)
    assert (run["sample_time"], run["warnings"]) == (0.1, [])


def test_a_bag_of_measurements_needs_no_bindings(tmp_path):
    records = [
        (f"/{name}/measurement", EPOCH + step, Measurement(step=step, inputs=[u], outputs=[y]))
        for step in range(50)
        for name, u, y in zip("ab", inputs(step), TRUTH @ inputs(step), strict=True)
    ]
    own = {"log": str(write_bag(tmp_path / "bag", records)), "inputs": ["u"], "outputs": ["y"]}
    scenario = write_scenario(tmp_path, plant={"kind": "logs"}, agents={"a": own, "b": {**own}})
    assert simulate(scenario, tmp_path / "out")["samples"] == 50
    assert saved_matrix(tmp_path / "out") == pytest.approx(TRUTH)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"topic": "/lab/joint"}, "Did you mean '/lab/joints'"),
        ({"field": "position[c]"}, "it has no 'c'"),
        ({"field": "positon[a]"}, "Did you mean 'position'"),
        ({"period": 0.01}, "Raise period"),
    ],
)
def test_what_the_bag_lacks_is_named(tmp_path, changes, words):
    with pytest.raises(InputError, match=words):
        fit(tmp_path, record(tmp_path / "bag"), **changes)


def test_a_second_session_that_the_forces_lack_is_left_out_and_named(tmp_path):
    run = fit(tmp_path, record(tmp_path / "bag", sessions=2))
    assert saved_matrix(tmp_path / "out") == pytest.approx(TRUTH, rel=2e-3)
    assert "dropped 1,000 messages on joints" in run["warnings"][1]
