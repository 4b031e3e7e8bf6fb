"""Field conditions over real DDS, against the example's plant node on the wall clock."""

import sys

import numpy as np
import pytest
from scipy.optimize import minimize
from support import EXAMPLES, UNDRAWN, error, summary_of, swept

from dmid_nodes.files.models import load_joint_model
from dmid_nodes.msg import Measurement

AGENTS, RATING = ("near", "middle", "far"), 0.3
SECTIONS = np.minimum.outer([1, 2, 3], [1, 2, 3])
TRUTH = np.kron(SECTIONS, [0.04, 0.03])
SAMPLES, LATE = 1500, 400


def least_curtailment(source):
    def powers(angles):
        return RATING * np.column_stack([np.cos(angles), -np.sin(angles)]).ravel()

    holds = {"type": "ineq", "fun": lambda angles: 1.05 - source - TRUTH @ powers(angles)}
    return minimize(lambda it: RATING * np.sum(1 - np.cos(it)), [0.3] * 3, constraints=holds).fun


@pytest.mark.parametrize(
    ("devices", "removed"),
    [
        swept("response:=[5.0,5.0,5.0] delay:=[1,1,1]", 0.98),
        (
            "response:=[15.0,1.0,8.0] delay:=[0,3,2] counter_errors:=[0,2,0] "
            "reports_available:=false",
            0.95,
        ),
    ],
)
def test_a_real_time_plant_is_learned_and_regulated(spawn, probe, tmp_path, devices, removed):
    heard = [probe.collect(Measurement, f"/{name}/measurement") for name in AGENTS]
    folder = EXAMPLES / "external"
    words = "control:=online", "objective:=energy", f"duration:={SAMPLES + 50}", "out:=out"
    team = spawn(*UNDRAWN, "run", folder / "scenario.yaml", *words)
    probe.wait(lambda: probe.node.count_subscribers("/far/measurement") > 1, "the agents")
    values = f"period:=0.02 noise:=2e-4 available_mw:=0.3 {devices}".split()
    spawn(
        sys.executable,
        "-P",
        folder / "plant_node.py",
        "--ros-args",
        *(w for it in values for w in ("-p", it)),
    )
    probe.spin_until(lambda: team.process.poll() is not None, "the run")
    team.finish()

    late = [0, 2 * ("counter" in devices), 0]
    by_step = [{it.step - k: it for it in own} for own, k in zip(heard, late, strict=True)]
    steps = sorted(set.intersection(*map(set, by_step)))
    # At 50 samples a second, DDS takes many to connect the commands. No device waits more than 5.
    first = next(k for k in steps if all(abs(own[k].inputs[1]) > 1e-3 for own in by_step)) - 5
    steps = [step for step in steps if first <= step < first + SAMPLES]
    powers = np.array([[own[step].inputs for own in by_step] for step in steps]).reshape(-1, 6)
    voltages = np.array([[own[step].outputs[0] for own in by_step] for step in steps])
    sources = (voltages - powers @ TRUTH.T).mean(axis=1)
    free = sources[:, None] + TRUTH @ np.tile([RATING, 0], 3)
    assert (voltages - 1.05).clip(0).sum() < (1 - removed) * (free - 1.05).clip(0).sum()
    assert 1.047 < np.median(voltages[-LATE:, 2]) < 1.05
    without_probing = np.convolve(voltages[-LATE:, 2], np.ones(10) / 10, "valid")
    swings = without_probing - np.median(without_probing)
    assert np.quantile(np.abs(swings), 0.9) < 0.003
    least = np.mean([least_curtailment(it) for it in sources[-LATE::10]])
    assert np.mean(3 * RATING - powers[-LATE:, ::2].sum(axis=1)) < 1.2 * least

    summary, model = summary_of(tmp_path / "out"), load_joint_model(tmp_path / "out")
    assert error(model.input_gains[0], TRUTH) < 0.15
    assert summary["uncertainty"] < 0.15
    assert any("middle are out of step" in it for it in summary["warnings"]) == bool(late[1])
