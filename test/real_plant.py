"""A linear plant that does not wait, for the agents of an external scenario, with no ROS."""

import numpy as np
from support import plan_for, write_scenario

from dmid_nodes.protocol.messages import PLANT, Measurement, Reading
from dmid_nodes.report.results import relative_error
from dmid_nodes.runtime.agent_runner import AgentRunner
from dmid_nodes.runtime.injector import Injector
from dmid_nodes.runtime.memory import MemoryNetwork
from dmid_nodes.scenario.injections import Injection
from dmid_nodes.scenario.prepare import prepare

NOTHING = np.zeros(0)


class RealPlant:
    """y = rest + matrix u, sampled once a period on the network's clock."""

    def __init__(self, folder, agents, matrix, rest=0.0, period=1.0, noise=1e-4, **more):
        plant = {"kind": "external", "period": period}
        scenario = write_scenario(folder, **{"version": 2, "plant": plant, "agents": agents} | more)
        self.plan = plan = plan_for(scenario, folder / "out", transport="ros")
        prepare(plan)
        self.matrix, self.rest, self.period = np.array(matrix, float), rest, period
        self._noise, self._draw = noise, np.random.default_rng(more.get("seed", 0))
        self.inputs = [np.zeros(len(it.inputs)) for it in plan.team.members]
        self.setpoints = [None] * len(self.inputs)
        self.references, self.unread, self.step = {}, set(), 0
        self.ahead, self.resolution = {}, 0
        self.sensed_at, self._past = {}, {}
        """By agent: from a step to the earlier one whose outputs it then reads."""
        self.break_with()
        self.network = MemoryNetwork(tick=min(period / 10, 0.5))
        self.network.on_setpoint = self._obey
        self.runners = [None] * len(self.inputs)
        for agent in range(len(self.inputs)):
            self.start(agent)

    def break_with(self, *faults):
        """Each has the keys of a scenario's fault, and holds from now on."""
        faults = [Injection(**it) for it in faults]
        self._injector = Injector(faults, self.plan.team, self.period)

    def start(self, agent):
        plan = self.plan
        runner = AgentRunner(plan.team.names[agent], plan.team, plan.plant, plan.settings)
        runner.agent.pilot.loop.probes._secrets = np.random.default_rng([agent, self.step])
        self.runners[agent] = runner
        self.network.add(runner.agent)

    @property
    def agents(self):
        return [it.agent for it in self.runners]

    @property
    def outputs(self):
        return self.rest + self.matrix @ np.concatenate(self.inputs)

    @property
    def states(self):
        return {str(it.learner.state) for it in self.agents}

    @property
    def warnings(self):
        return [text for it in self.agents for text in it.health.warnings.values()]

    @property
    def faults(self):
        """The agent and the kind of each that has been named, and whether it still stands."""
        return [
            (agent.seat.member.name, it["kind"], it["until"] is None)
            for agent in self.agents
            for it in agent.pilot.reporter.log.as_json()
        ]

    def _obey(self, agent, setpoint):
        self.setpoints[agent] = setpoint
        commands = [setpoint.inputs if len(setpoint.inputs) else None] * len(self.inputs)
        self._move(agent, self._injector.obeyed(self.step, commands)[agent])

    def _move(self, agent, command):
        if command is not None:
            self.inputs[agent] = command

    def wait(self, seconds):
        until = self.network.now + seconds - 1e-9
        while self.network.now < until or not self.network.is_idle:
            self.network.advance()

    def run(self, samples):
        """Returns the true outputs at each sample."""
        seen = []
        for _ in range(samples):
            self.step += 1
            seen.append(self.outputs)
            sensed = self._draw.normal(seen[-1], self._noise)
            if self.resolution:
                sensed = self.resolution * np.rint(sensed / self.resolution)
            self._past[self.step] = sensed
            for k, rows in enumerate(self.plan.team.rows):
                sensed = self._past[self.sensed_at.get(k, int)(self.step)]
                inputs = NOTHING if k in self.unread else self.inputs[k]
                reading = Reading(inputs, sensed[rows], np.array(self.references.get(k, ()), float))
                message = Measurement(0, self.step + self.ahead.get(k, 0), reading)
                for it in self._injector.delivered(k, message):
                    if len(it.reading.outputs) == len(reading.outputs):
                        self.network.post(PLANT, k, it)
            self.wait(self.period)
        return np.array(seen)

    def learn(self):
        while self.states != {"learned"}:
            assert self.step < 3000, f"still {self.states}: {self.warnings}"
            self.run(10)
        return self


class Street(RealPlant):
    """Inverters of 10 kVA on a branched line. In full sun and with no control, the end of the long
    branch is at 1.076 pu."""

    FEEDS = {"a": None, "b": "a", "c": "b", "d": "c", "e": "a", "f": "e"}  # noqa: RUF012
    SUN = 0.009

    def __init__(self, folder, names="abcdef", noise=2e-4, **more):
        paths = [set(self._path(it)) for it in names]
        ohms = np.array([[0.39 * len(one & other) for other in paths] for one in paths])
        agents = {it: {"inverter": {"kva": 10}} for it in names}
        more = {"graph": "line", "duration": 10**6} | more
        super().__init__(folder, agents, np.kron(ohms, [1, 0.4]), 1.034, noise=noise, **more)
        self.resolution, self.rest = 4.3e-4, np.full(len(names), 1.034)
        self.references = {k: [self.SUN] for k in range(len(names))}
        self.inputs = [np.array([self.SUN, 0.0]) for _ in names]

    def _path(self, name):
        return [name, *self._path(self.FEEDS[name])] if name else []

    def _move(self, agent, command):
        p, q = (self.SUN, 0.0) if command is None else command
        self.inputs[agent] = np.array([min(p, self.references[agent][0]), q])

    @property
    def curtailed(self):
        return 1 - np.mean([it[0] for it in self.inputs]) / self.SUN

    @property
    def model(self):
        return np.hstack([it.learner.trusted for it in self.agents])

    @property
    def error(self):
        """Of what the model has."""
        return relative_error(self.model, self.matrix)
