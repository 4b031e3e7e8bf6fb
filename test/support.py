"""Helpers that several test files share."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import rclpy
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from hypothesis import strategies as st

from dmid_nodes.api import Run
from dmid_nodes.commands.run import run_in_memory
from dmid_nodes.files.models import load_models
from dmid_nodes.nodes.spin import fastest_executor
from dmid_nodes.plants.catalogue import KINDS
from dmid_nodes.report.results import Results
from dmid_nodes.report.summary import summarise
from dmid_nodes.scenario.plan import make_plan
from dmid_nodes.scenario.prepare import prepare

DMID = (sys.executable, "-P", "-m", "dmid_nodes.cli")
EXAMPLES = Path(__file__).parents[1] / "examples"
DEADLINE = 240
NEVER_STOP = SimpleNamespace(requested=False)


def swept(*values):
    """A further case of a long test, for `make sweeps`."""
    return pytest.param(*values, marks=pytest.mark.sweep)


def error(estimate, truth):
    return np.linalg.norm(estimate - truth) / np.linalg.norm(truth)


def central(inputs, outputs):
    """numpy.linalg.lstsq, on columns scaled alike so that it is itself accurate."""
    u, y = np.vstack(inputs), np.vstack(outputs)
    scale = np.linalg.norm(u, axis=1)
    return np.linalg.lstsq(u.T / scale, y.T, rcond=None)[0].T / scale


def random_team(seed, inputs, outputs, samples, noise=0.1):
    """`inputs` and `outputs` hold each agent's count."""
    generator = np.random.default_rng(seed)
    u = generator.standard_normal((sum(inputs), samples))
    y = generator.standard_normal((sum(outputs), len(u))) @ u
    y += noise * generator.standard_normal(y.shape)
    return np.split(u, np.cumsum(inputs)[:-1]), np.split(y, np.cumsum(outputs)[:-1])


def write_scenario(folder, **content):
    path = folder / "scenario.yaml"
    text = yaml.safe_dump({"version": 1, **content}, sort_keys=False, allow_unicode=True)
    path.write_text(text, encoding="utf-8")
    return path


def write_logs(folder, inputs, outputs, names=None, **more):
    agents = {}
    for k, (u, y) in enumerate(zip(inputs, outputs, strict=True)):
        columns = [f"u{j}" for j in range(len(u))], [f"y{j}" for j in range(len(y))]
        header = ",".join(columns[0] + columns[1])
        np.savetxt(
            folder / f"{k}.csv", np.vstack([u, y]).T, "%.17g", ",", header=header, comments=""
        )
        name = names[k] if names else f"a{k:03}"
        agents[name] = {"log": f"{k}.csv", "inputs": columns[0], "outputs": columns[1]}
    return write_scenario(folder, plant={"kind": "logs"}, agents=agents, **more)


def plan_for(scenario, out, **arguments):
    texts = {name: str(value) for name, value in arguments.items()}
    return make_plan(KINDS, str(scenario), {"transport": "memory", "out": str(out), **texts})


def simulate(scenario, out, observer=None, **arguments):
    """Runs in memory and returns the summary, without taking the time to draw the report."""
    plan = plan_for(scenario, out, **arguments)
    prepare(plan)
    run_in_memory(plan, NEVER_STOP, observer)
    results = Results(plan.settings)
    study = plan.plant.study(results)
    summary = summarise(plan.plant, results, list(plan.devices), "")
    summary["warnings"] += study.warnings() if study else []
    return (
        summary
        | (study.scores() if study else {})
        | {"study": study, "results": results, "plan": plan}
    )


def saved_matrix(*outs):
    """A from the model files, for agents whose names sort in the team's order."""
    models = {name: model for out in outs for name, model in load_models(out).items()}
    return np.hstack([models[name].matrix for name in sorted(models)])


def table_of(run, name):
    """By column, without the time."""
    _, *columns = Run(run["plan"].folder.root, run).table(name).items()
    return dict(columns)


def summary_of(out):
    return json.loads((out / "summary.json").read_text())


def without(*modules):
    """`dmid` as if those were not installed."""
    code = f"import sys; sys.modules.update(dict.fromkeys({modules})); import dmid_nodes.cli as it"
    return sys.executable, "-P", "-c", f"{code}; sys.exit(it.main())"


UNDRAWN = without("matplotlib")
"""For tests that look at no figure. Drawing would take longer than many of their runs."""


def wait_until(condition, what, seconds=DEADLINE):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return result


class Command:
    """A process in a group of its own, so that its descendants can be found and ended."""

    def __init__(self, words, log, **options):
        self._log = log
        with log.open("w") as file:
            self.process = subprocess.Popen(
                list(map(str, words)),
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=subprocess.STDOUT,
                cwd=log.parent,
                start_new_session=True,
                **options,
            )

    @property
    def output(self):
        return self._log.read_text()

    def finish(self, status=0):
        returned = self.process.wait(DEADLINE)
        assert returned == status, self.output
        assert "Traceback" not in self.output, self.output
        return self.output

    def members(self):
        """The command line of each living process of the group, by its id."""
        found = {}
        for folder in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError):
                line = (folder / "cmdline").read_text()
                if line and os.getpgid(int(folder.name)) == self.process.pid:
                    found[int(folder.name)] = line.replace("\0", " ")
        return found

    def end(self):
        for number in (signal.SIGTERM, signal.SIGKILL):
            for pid in self.members():
                with contextlib.suppress(ProcessLookupError):
                    os.kill(pid, number)
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.process.wait(10)


class Probe:
    """A node of the test's own."""

    def __init__(self, node):
        self.node = node

    def wait(self, condition, what):
        return wait_until(lambda: rclpy.spin_once(self.node, timeout_sec=0.01) or condition(), what)

    def spin_until(self, condition, what):
        """Keeps up with quick topics, which `wait` does not."""
        deadline = time.monotonic() + DEADLINE
        executor = fastest_executor()
        executor.add_node(self.node)
        while not condition():
            assert time.monotonic() < deadline, f"gave up waiting for {what}"
            executor.spin_until_future_complete(rclpy.Future(), timeout_sec=0.1)
        executor.remove_node(self.node)
        executor.shutdown()

    def collect(self, kind, topic, qos=100):
        messages = []
        self.node.create_subscription(kind, topic, messages.append, qos)
        return messages

    def statuses(self):
        """The newest word on /diagnostics under each name."""
        newest = {}

        def hear(message):
            newest.update((it.name.removeprefix("dmid: "), it) for it in message.status)

        self.node.create_subscription(DiagnosticArray, "/diagnostics", hear, 100)
        return newest

    def call(self, kind, name, **request):
        client = self.node.create_client(kind, name)
        self.wait(client.service_is_ready, name)
        future = client.call_async(kind.Request(**request))
        self.wait(future.done, name)
        return future.result()


@st.composite
def teams(draw):
    """Each agent's inputs and outputs, and the edges of a connected graph."""
    size = draw(st.integers(2, 7))
    counts = st.lists(st.integers(0, 3), min_size=size, max_size=size).filter(any)
    tree = [(draw(st.integers(0, agent - 1)), agent) for agent in range(1, size)]
    pairs = st.tuples(st.integers(0, size - 1), st.integers(0, size - 1))
    return draw(counts), draw(counts), tree + draw(st.lists(pairs, max_size=4))
