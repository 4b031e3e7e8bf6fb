"""What a user builds on the public names: a package of their own, and a node of their own."""

import ast
import importlib.util
import os
import shutil
import subprocess
import sys
import threading
from importlib import import_module

import pytest
from rclpy.executors import MultiThreadedExecutor, SingleThreadedExecutor
from support import DEADLINE, DMID, EXAMPLES, UNDRAWN, summary_of, write_scenario

from dmid_nodes.errors import InputError
from dmid_nodes.files.models import load_models
from dmid_nodes.msg import Measurement, Setpoint
from dmid_nodes.nodes import AgentNode
from dmid_nodes.runtime.agent_runner import AgentRunner

FOLDER = EXAMPLES / "extension"
PUMPS = ("bakery", "brewery", "laundry")


@pytest.mark.parametrize("name", ["pump", "dual_ascent"])
def test_each_addition_is_short_and_imports_public_names_alone(name):
    text = (FOLDER / "dmid_pumps" / f"{name}.py").read_text()
    assert len(text.splitlines()) < 60
    imports = [it for it in ast.walk(ast.parse(text)) if isinstance(it, ast.ImportFrom)]
    ours = [it for it in imports if it.module.startswith("dmid_nodes")]
    assert ours
    for line in ours:
        assert {it.name for it in line.names} <= set(import_module(line.module).__all__)


def test_the_package_is_installed_and_runs_from_its_scenario(spawn, probe, tmp_path):
    assert "is installed" in spawn(*DMID, "run", FOLDER / "scenario.yaml").finish(2)
    source, site = shutil.copytree(FOLDER, tmp_path / "source"), tmp_path / "site"
    pip = sys.executable, "-m", "pip", "install", "-q", "--no-index", "--no-build-isolation"
    subprocess.run([*pip, "--target", site, source], check=True)
    paths = os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))
    heard = {it: probe.collect(Measurement, f"/{it}/measurement") for it in PUMPS}
    spawn(sys.executable, "-P", FOLDER / "main_node.py")
    words = "run", FOLDER / "scenario.yaml", "duration:=100000", "out:=out"
    team = spawn(*UNDRAWN, *words, env=os.environ | {"PYTHONPATH": paths})

    def is_settled():
        assert team.process.poll() is None, team.output
        # The least squares of what is lacking, with the last tap at 2.5 bar.
        best = [8 - 18 * k / 14 for k in (1, 2, 3)]
        late = [[it.inputs[0] for it in heard[pump][-20:]] for pump in PUMPS]
        return all(
            own == pytest.approx([it] * 20, abs=0.1) for own, it in zip(late, best, strict=True)
        )

    probe.spin_until(is_settled, "the pumps")
    team.process.terminate()
    team.process.wait(DEADLINE)
    assert summary_of(tmp_path / "out")["quality"] == "good"


def main_node():
    spec = importlib.util.spec_from_file_location("main_node", FOLDER / "main_node.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module.Main()


def described_pumps(folder):
    flow = {"flow": {"range": [0, 10], "fallback": 4}}
    agents = {it: {"inputs": flow, "outputs": {"pressure": {"range": [0, 9]}}} for it in PUMPS}
    agents["laundry"]["outputs"]["pressure"] = {"range": [3, 4]}
    plant = {"kind": "external", "period": 0.05}
    return write_scenario(folder, version=2, plant=plant, agents=agents)


@pytest.fixture
def own_process(probe, tmp_path, request):
    """The user's plant and three agents, in one executor that a thread spins."""
    executor = getattr(request, "param", SingleThreadedExecutor)()
    agents = [AgentNode(described_pumps(tmp_path), it, out=tmp_path / "out") for it in PUMPS]
    for node in (nodes := [main_node(), *agents]):
        executor.add_node(node)
    is_over = threading.Event()

    def spin():
        while not is_over.is_set():
            executor.spin_once(0.05)

    (thread := threading.Thread(target=spin)).start()
    yield agents
    is_over.set()
    thread.join()
    executor.shutdown()
    for node in nodes:
        node.destroy_node()


@pytest.mark.parametrize(
    "own_process", [SingleThreadedExecutor, MultiThreadedExecutor], indirect=True
)
def test_agents_run_beside_a_users_node_in_one_executor(own_process, probe, tmp_path):
    heard = probe.collect(Measurement, "/laundry/measurement")
    assert {(it.state, it.done) for it in own_process} == {("collecting", False)}
    probe.spin_until(lambda: {it.state for it in own_process} == {"learned"}, "the model")
    probe.spin_until(lambda: min(it.outputs[0] for it in heard[-20:]) > 2.99, "the pressure")
    model = load_models(tmp_path / "out")["laundry"]
    assert model.matrix[:, 0] == pytest.approx([-0.05, -0.1, -0.15], abs=0.015)


def test_commands_do_not_wait_for_the_disk(own_process, probe, monkeypatch):
    heard = probe.collect(Setpoint, "/laundry/setpoint")
    is_stuck, is_free = threading.Event(), threading.Event()
    monkeypatch.setattr(AgentRunner, "save", lambda _: (is_stuck.set(), is_free.wait(DEADLINE)))
    try:
        probe.spin_until(is_stuck.is_set, "a write")
        before = len(heard)
        probe.spin_until(lambda: len(heard) > before + 30, "commands")
    finally:
        is_free.set()
    assert heard[-1].kind == Setpoint.COMMAND


@pytest.mark.parametrize(
    ("agent", "arguments", "words"),
    [
        ("bakerie", {}, "Did you mean 'bakery'"),
        ("bakery,brewery", {}, "not one agent"),
        ("bakery", {"transport": "memory"}, "means nothing"),
    ],
)
def test_a_node_that_cannot_be_made_says_why(tmp_path, agent, arguments, words):
    with pytest.raises(InputError, match=words):
        AgentNode(described_pumps(tmp_path), agent, out=tmp_path / "out", **arguments)
