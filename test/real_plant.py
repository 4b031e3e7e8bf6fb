"""A linear plant that does not wait, for the agents of an external scenario, with no ROS."""

import numpy as np
from support import plan_for, write_scenario

from dmid_nodes.protocol.messages import PLANT, Measurement, Reading
from dmid_nodes.runtime.agent_runner import AgentRunner
from dmid_nodes.runtime.memory import MemoryNetwork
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
        self._noise, self._draw = noise, np.random.default_rng(0)
        self.inputs = [np.zeros(len(it.inputs)) for it in plan.team.members]
        self.setpoints = [None] * len(self.inputs)
        self.references, self.unread, self.step = {}, set(), 0
        self.ahead = {}
        self.network = MemoryNetwork(tick=min(period / 10, 0.5))
        self.network.on_setpoint = self._obey
        self.runners = [None] * len(self.inputs)
        for agent in range(len(self.inputs)):
            self.start(agent)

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

    def _obey(self, agent, setpoint):
        self.setpoints[agent] = setpoint
        if len(setpoint.inputs):
            self.inputs[agent] = setpoint.inputs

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
            for k, rows in enumerate(self.plan.team.rows):
                inputs = NOTHING if k in self.unread else self.inputs[k]
                reading = Reading(inputs, sensed[rows], np.array(self.references.get(k, ()), float))
                self.network.post(
                    PLANT, k, Measurement(0, self.step + self.ahead.get(k, 0), reading)
                )
            self.wait(self.period)
        return np.array(seen)

    def learn(self):
        while self.states != {"learned"}:
            assert self.step < 3000, f"still {self.states}: {self.warnings}"
            self.run(10)
        return self
