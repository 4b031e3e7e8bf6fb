"""Four heated rooms that do not wait for their agents, and that start 9 K too cold."""

import numpy as np
import pytest
from real_plant import RealPlant
from slow_support import lags

from benchmarks.slow_plants import non_minimum_phase_tanks, run_slow
from dmid_nodes.plants.statespace.system import Sampled, System
from dmid_nodes.runtime.troubles import control_troubles

TARGETS = np.array([21.0, 19.0, 22.0, 20.0])


class Rooms(RealPlant):
    def __init__(self, folder, plant=None, heat=None, **more):
        agents = {
            f"room{k}": {
                "inputs": {"heat": {"range": [0, 2], **(heat or {})}},
                "outputs": {"air": {"target": it}},
            }
            for k, it in enumerate(TARGETS.tolist())
        }
        self.air = np.full(4, 12.0)
        plant = {"kind": "external", "period": 2} | ({"settling": 240} if plant is None else plant)
        super().__init__(folder, agents, [], period=2, noise=0.02, plant=plant, **more)

    @property
    def outputs(self):
        walls = 0.4 * np.diff(np.pad(self.air, 1, "edge"), 2)
        self.air = self.air + (5 - self.air + 15 * np.concatenate(self.inputs) + walls) / 30
        return self.air


def test_they_are_warm_while_learning_and_after_a_restart(tmp_path):
    rooms = Rooms(tmp_path, graph="line")
    assert np.abs(rooms.run(230)[-10:] - TARGETS).max() < 2
    rooms.learn().run(60)
    assert np.abs(rooms.run(40) - TARGETS).max() < 0.3
    rooms.runners[1].save()
    rooms.start(1)
    assert np.abs(rooms.run(60) - TARGETS).max() < 0.3
    assert rooms.states == {"learned"} and not rooms.warnings
    assert rooms.agents[0].learner.coupling.tuning.delay < 0.5, "the restart's delay must pass"


def test_a_team_that_has_stopped_stays_at_its_fallback_after_a_restart(tmp_path):
    rooms = Rooms(tmp_path, plant={}, heat={"fallback": 1})
    while rooms.states != {"stopped"}:
        assert len(rooms.run(20)) + rooms.step < 600
    rooms.runners[1].save()
    rooms.start(1)
    rooms.run(150)
    assert rooms.states == {"stopped"} and np.concatenate(rooms.inputs).tolist() == [1] * 4


def test_a_room_that_was_cut_off_while_the_rest_learned_is_learned_later(tmp_path):
    rooms = Rooms(tmp_path)
    rooms.run(100)
    rooms.network.blocked = {(3, 0), (0, 3), (3, 2), (2, 3)}
    while rooms.agents[0].learner.state != "learned":
        assert len(rooms.run(10)) + rooms.step < 1200
    rooms.run(60)
    rooms.network.blocked = set()
    rooms.learn().run(60)
    assert np.abs(rooms.run(20) - TARGETS).max() < 0.3


@pytest.mark.parametrize("kind", ["nan", "ignoring"])
def test_a_room_that_was_out_of_order_is_learned_when_it_is_back(tmp_path, kind):
    rooms = Rooms(tmp_path)
    rooms.break_with({"agent": "room3", "kind": kind, "at": 0})
    rooms.learn().run(60)
    assert np.abs(rooms.run(20) - TARGETS)[:, :3].max() < 0.3
    rooms.break_with()
    while np.abs(rooms.run(50) - TARGETS).max() > 0.3:
        assert rooms.step < 2500, rooms.warnings
    assert rooms.states == {"learned"}


class Known(RealPlant):
    """A scenario's linear system as a real plant, with its true model from the start."""

    def __init__(self, folder, scenario):
        plant = run_slow(scenario, folder / "known", duration=1, control="known").plan.plant
        own = {key: scenario["plant"][key] for key in ("period", "settling")}
        self._system = Sampled(System.restore(plant.system), own["period"])
        self._u0, self.y0 = (np.array(plant.vectors[it]) for it in ("u0", "y0"))
        more = {"plant": {"kind": "external", **own}, "models": str(folder / "known" / "out")}
        super().__init__(folder, scenario["agents"], [], period=own["period"], noise=0.003, **more)
        self.inputs[:2] = np.split(self._u0.copy(), 2)

    @property
    def outputs(self):
        return self.y0 + self._system.step(np.concatenate(self.inputs) - self._u0)


def test_a_pump_that_follows_again_does_not_leap_to_its_bound(tmp_path):
    scenario = non_minimum_phase_tanks()
    scenario["plant"].pop("changes", None)
    pumps = {f"{k}_pump": {"inputs": it["inputs"]} for k, it in scenario["agents"].items()}
    levels = {k: {"outputs": it["outputs"]} for k, it in scenario["agents"].items()}
    tanks = Known(tmp_path, scenario | {"agents": pumps | levels})
    start = tanks.run(30)[-1]
    tanks.y0[0] += 0.5
    tanks.break_with({"agent": next(iter(pumps)), "kind": "ignoring", "at": 0})
    tanks.run(120)
    tanks.break_with()
    assert np.abs(tanks.run(200) - start).max() < 1.5


def test_a_loop_that_becomes_late_is_gentler_and_says_so(tmp_path):
    plant = Known(tmp_path, lags())
    plant.run(20)
    loop = plant.agents[0].pilot.loop
    signals = plant.inputs[0], np.zeros(1), np.zeros(0)
    loop.sense(signals, loop.guidance, 0.0, 0.0)
    on_time = loop._sample.delay
    loop.sense(signals, loop.guidance, 0.0, 8.0)
    assert loop._sample.delay > 4 * on_time
    assert "later than the loop was tuned for" in control_troubles(loop, plant.agents[0].seat)[0]
