"""Four heated rooms that do not wait for their agents, and that start 9 K too cold."""

import numpy as np
import pytest
from real_plant import RealPlant

TARGETS = np.array([21.0, 19.0, 22.0, 20.0])


class Rooms(RealPlant):
    def __init__(self, folder, **more):
        agents = {
            f"room{k}": {"inputs": {"heat": {"range": [0, 2]}}, "outputs": {"air": {"target": it}}}
            for k, it in enumerate(TARGETS.tolist())
        }
        self.air = np.full(4, 12.0)
        plant = {"kind": "external", "period": 2, "settling": 240}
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
