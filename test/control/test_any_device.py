"""The one controller on devices that a scenario describes, against independent optima."""

import numpy as np
import pytest
from real_plant import RealPlant
from scipy.optimize import minimize

from dmid_nodes.control.rounding import Counts, Rounding
from dmid_nodes.devices import Input
from dmid_nodes.files.models import load_model
from dmid_nodes.protocol.messages import Order

ROOMS = np.array([[3.0, 1.0, 0.3], [1.0, 3.0, 1.0], [0.3, 1.0, 3.0]])


def room(air, **heat):
    return {"inputs": {"heat": {"range": [0, 2], "fallback": 0.8} | heat}, "outputs": {"air": air}}


def rooms(folder, *airs, **more):
    heat = more.pop("heat", {})
    agents = {name: room(air, **heat) for name, air in zip("abc", airs, strict=True)}
    return RealPlant(folder, agents, ROOMS, rest=16.0, **more)


def test_ranges_are_held_at_the_least_cost(tmp_path):
    lows = np.array([20, 21.5, 17])
    plant = rooms(tmp_path, *({"range": [float(it), 24]} for it in lows), heat={"prefer": 0})
    plant.learn().run(200)
    aims = lows + 0.005 * (24 - lows)
    holds = {"type": "ineq", "fun": lambda u: 16 + ROOMS @ u - aims}
    best = minimize(lambda u: u @ u, np.ones(3), bounds=[(0, 2)] * 3, constraints=holds)
    assert np.concatenate(plant.inputs) == pytest.approx(best.x, abs=0.01)
    assert plant.warnings == []


@pytest.mark.parametrize("heat", [{}, {"prefer": 0}], ids=["no cost", "against a cost"])
def test_targets_and_ranges_hold_together(tmp_path, heat):
    plant = rooms(tmp_path, {"target": 21}, {"range": [22, None]}, {"target": 20}, heat=heat)
    late = plant.learn().run(300)[-50:]
    assert late[:, [0, 2]] == pytest.approx(np.tile([21, 20], (50, 1)), abs=0.01)
    assert late[:, 1].min() > 21.99
    assert plant.warnings == []


def test_a_target_may_come_with_the_measurements(tmp_path):
    plant = rooms(tmp_path, {"target": 20}, {"target": "reference"}, {})
    plant.references[1] = [21.0]
    assert plant.learn().run(60)[-1, :2] == pytest.approx([20, 21], abs=0.01)
    plant.references |= {0: [19.0], 1: [20.5]}
    assert plant.run(60)[-1, :2] == pytest.approx([19, 20.5], abs=0.01)


def test_a_pairing_that_no_local_loop_could_hold_is_no_obstacle(tmp_path):
    """Each input moves the other's output more than its own."""
    agents = {name: room({"target": it}) for name, it in zip("ab", (4.0, 3.5), strict=True)}
    plant = RealPlant(tmp_path, agents, [[1, 3], [3, 1]]).learn()
    assert plant.run(60)[-1] == pytest.approx([4, 3.5], abs=0.01)


def test_units_do_not_matter(tmp_path):
    units = np.array([1e-3, 1, 1e5])
    agents = {
        name: room({"target": float(it * unit)})
        for name, it, unit in zip("abc", (4, 5, 3), units, strict=True)
    }
    plant = RealPlant(tmp_path, agents, ROOMS * units[:, None], noise=1e-4 * units).learn()
    assert plant.run(40)[-1] / units == pytest.approx([4, 5, 3], abs=0.01)


@pytest.mark.parametrize(
    ("air", "words"), [({"range": [30, 32]}, "limits"), ({"target": 30}, "targets")]
)
def test_what_cannot_be_reached_is_named_and_let_go_of_in_time(tmp_path, air, words):
    plant = rooms(tmp_path, air, {}, {}, heat={"prefer": 0}).learn()
    plant.run(300)
    assert np.concatenate(plant.inputs)[:2] == pytest.approx([2, 2])
    assert [it.split(":")[0] for it in plant.warnings] == [f"The {words} cannot all be met"]
    plant.rest = 27.0
    assert plant.run(400)[-1, 0] == pytest.approx(30, abs=0.05)
    assert plant.warnings == []


def test_inputs_need_no_read_back(tmp_path):
    plant = rooms(tmp_path, {"target": 21}, {"target": 22}, {"target": 20})
    plant.unread = {0, 2}
    assert plant.learn().run(150)[-1] == pytest.approx([21, 22, 20], abs=0.01)
    assert np.hstack([it.model for it in plant.agents]) == pytest.approx(ROOMS, abs=0.02)


def test_an_inverter_a_meter_and_a_heater_are_one_team(tmp_path):
    agents = {
        "roof": {"inverter": {"kva": 100, "kvar": [0, 0]}},
        "end": {"meter": {"phases": ["a", "b"]}},
        "boiler": {"inputs": {"load": {"range": [0, 0.02], "prefer": 0, "cost": 1e-4}}},
    }
    plant = RealPlant(tmp_path, agents, [[0.3, -0.3], [0.8, -0.8], [0.6, -0.6]], 1.0, noise=1e-5)
    plant.references[0] = [0.09]
    plant.learn().run(900)
    assert plant.plan.team.output_labels == ["roof/v", "end/va", "end/vb"]
    # The boiler is cheap, so it takes all it can before the roof gives up the rest.
    assert np.concatenate(plant.inputs) == pytest.approx([0.0495 / 0.8 + 0.02, 0.02], abs=3e-4)


@pytest.mark.parametrize("period", [0.1, 60])
def test_a_silent_plant_gets_each_fallback_and_not_between_samples(tmp_path, period):
    agents = {name: room({"target": 21}) for name in "abcd"}
    for name, fallback in zip("bcd", ("hold", "zero", "release"), strict=True):
        agents[name]["inputs"]["heat"]["fallback"] = fallback
    plant = RealPlant(tmp_path, agents, np.eye(4) * 4, rest=16.0, period=period).learn()
    plant.run(200)
    plant.wait(max(10, 2.5 * period) - 1.1 * period)
    assert ({it.kind for it in plant.setpoints}, plant.warnings) == ({Order.COMMAND}, [])
    plant.wait(1 + 0.2 * period)
    assert {it.kind for it in plant.setpoints} == {Order.SAFE}
    told = [it.inputs.tolist() for it in plant.setpoints]
    assert told == [[0.8], [pytest.approx(1.25, abs=0.01)], [0], []]
    assert plant.run(200)[-1] == pytest.approx([21] * 4, abs=0.01)


@pytest.mark.parametrize(("period", "age"), [(10, 0), (0.1, 2.5)])
def test_duals_cross_the_graph_within_a_sample_where_the_period_allows(tmp_path, period, age):
    agents = {name: room({"target": 21}) for name in "abcdef"}
    plant = RealPlant(tmp_path, agents, np.eye(6) * 4, 16.0, period, graph="line").learn()
    plant.run(200)
    assert plant.agents[0].pilot.age == pytest.approx(age, abs=1e-6)


def test_commands_go_on_when_a_neighbour_dies_and_it_rejoins_from_its_checkpoint(tmp_path):
    plant = rooms(tmp_path, {"target": 21}, {"target": 22}, {"target": 20}, graph="line").learn()
    plant.run(50)
    plant.runners[1].save()
    del plant.network.agents[1]
    for _ in range(5):
        plant.run(1)
        assert [plant.setpoints[k].step for k in (0, 2)] == [plant.step] * 2
    plant.start(1)
    assert plant.agents[1].learner.coupling.matrix == pytest.approx(ROOMS @ ROOMS.T, rel=0.02)
    plant.rest = 16.5
    assert plant.run(100)[-1] == pytest.approx([21, 22, 20], abs=0.01)


def test_saved_models_are_coupled_with_whoever_is_there_and_again_when_the_rest_come(tmp_path):
    (first := tmp_path / "first").mkdir()
    airs = {"target": 21}, {"target": 22}, {"target": 20}
    for runner in rooms(first, *airs).learn().runners:
        runner.close()
    plant = rooms(tmp_path, *airs, models=str(first / "out"), startup=10)
    del plant.network.agents[2]
    assert plant.run(100)[-1, :2] == pytest.approx([21, 22], abs=0.01)
    assert "Controlling without c." in plant.warnings
    assert plant.agents[0].weakness.startswith("Weak: the coupling was summed without c.")
    plant.start(2)
    assert plant.run(100)[-1] == pytest.approx([21, 22, 20], abs=0.01)
    assert plant.agents[0].learner.coupling.matrix == pytest.approx(ROOMS @ ROOMS.T, rel=0.02)
    assert plant.warnings == []


def test_too_many_targets_settle_at_least_squares_in_their_own_numbers(tmp_path):
    matrix, targets = np.array([[1, 0.1], [0.01, 0], [0.1, 1]]), [0.2, 0.02, 0]
    agents = {
        "a": {"inputs": ["u"], "outputs": ["x", "y"], "limit": 1},
        "b": {"inputs": ["u"], "outputs": ["z"], "limit": 1},
    }
    plant = RealPlant(tmp_path, agents, matrix, noise=1e-6, version=1)
    plant.references = {0: targets[:2], 1: targets[2:]}
    best = matrix @ np.linalg.lstsq(matrix, targets, rcond=None)[0]
    assert plant.learn().run(100)[-1] == pytest.approx(best, abs=1e-3)


def test_a_limit_that_no_input_moves_is_named(tmp_path):
    agents = {"a": room({"target": 1, "unit": "m"}), "b": room({"range": [1, 2], "unit": "m"})}
    agents["c"] = {"outputs": {"air": {"unit": "m"}}}
    plant = RealPlant(tmp_path, agents, [[1, 0.5], [0, 0], [0.2, 1]], noise=1e-9).learn()
    plant.run(5)
    assert plant.warnings == ["The limits cannot all be met: b stays beyond one."]


def test_hold_invents_no_value_and_none_outlasts_a_pause(tmp_path):
    inputs = {"valve": {"range": [0, 100]}, "heat": {"range": [0, 2], "fallback": 0}}
    agents = {"a": {"inputs": inputs}, "b": room({"target": 21})}
    plant = RealPlant(tmp_path, agents, [[1, 1, 1]], startup=10)
    plant.wait(12)
    assert (plant.setpoints[0].kind, plant.setpoints[0].inputs.size) == (Order.SAFE, 0)
    plant.inputs[0] = np.array([30.0, 1.0])
    plant.run(1)
    plant.wait(12)
    assert plant.setpoints[0].inputs.tolist() == [30, 0]
    plant.agents[0].pause()
    plant.agents[0].resume()
    plant.wait(2)
    assert plant.setpoints[0].kind == Order.SAFE
    assert plant.setpoints[0].inputs.size == 0


@pytest.mark.parametrize("period", [0.1, 10])
def test_the_duals_of_an_agent_whose_counter_is_ahead_still_count(tmp_path, period):
    agents = {"a": {"inputs": room({})["inputs"]}, "b": {"outputs": {"air": {"target": 1}}}}
    plant = RealPlant(tmp_path, agents, [[2]], period=period).learn()
    plant.ahead[1], plant.rest = 3, -2.0
    assert plant.run(100)[-1] == pytest.approx([1], abs=0.01)


def test_a_model_that_could_not_be_written_is_written_later(tmp_path):
    plant = rooms(tmp_path, {}, {}, {}).learn()
    (obstacle := tmp_path / "out" / "models").write_text("")
    with pytest.raises(OSError, match="models"):
        plant.runners[0].save()
    obstacle.unlink()
    plant.runners[0].save()
    assert load_model(obstacle / "a.csv").matrix == pytest.approx(plant.agents[0].model)


def test_a_controller_that_raises_leaves_its_device_at_the_fallback_and_is_named(tmp_path):
    plant = rooms(tmp_path, {"target": 21}, {"target": 22}, {}).learn()
    plant.agents[0].pilot.loop.controller.command = lambda *_: 1 / 0
    plant.run(60)
    assert (plant.setpoints[0].kind, plant.inputs[0].tolist()) == (Order.SAFE, [0.8])
    assert plant.warnings[0].startswith("ZeroDivisionError in test_any_device.py")


def test_an_agent_that_ends_leaves_a_value_and_no_default(tmp_path):
    agents = {"a": room({"target": 21}, fallback=0.3), "b": {"rating_kva": 5}}
    plant = RealPlant(tmp_path, agents, np.ones((2, 3)), version=1)
    plant.run(2)
    for agent in plant.agents:
        agent.pilot.leave()
    assert [[it.inputs.tolist() for it in own.drain()] for own in plant.agents] == [[[0.3]], []]


@pytest.mark.parametrize("told", [False, True], ids=["measured", "given"])
def test_quick_devices_at_a_short_period_are_not_taken_for_slow_ones(tmp_path, told):
    agents = {name: room({"target": 21}) | {"lag": 0} if told else room({}) for name in "abc"}
    plant = RealPlant(tmp_path, agents, ROOMS, rest=16.0, period=0.05)
    plant.unread = {1} if told else set()
    assert plant.learn().step < 200
    assert [text for it in plant.agents for text in it.health.notices] == []


def test_no_fit_begins_once_the_run_is_over(tmp_path):
    plant = RealPlant(tmp_path, {it: room({}) for it in "abc"}, ROOMS, rest=16.0, duration=20)
    plant.run(300)
    assert [(it.done, it.last) for it in plant.agents] == [(True, None)] * 3


@pytest.mark.parametrize("low", [10, None])
def test_one_wild_reading_does_not_hold_the_team_back(tmp_path, low):
    plant = rooms(tmp_path, {"range": [low, 24]}, {}, {}, heat={"prefer": 1.5})
    before = plant.learn().run(100)[-1]
    plant.rest = np.array([-999, 16, 16])
    plant.run(1)
    plant.rest = 16.0
    assert plant.run(80)[40:] == pytest.approx(np.tile(before, (40, 1)), abs=0.05)
    assert plant.warnings == []


@pytest.mark.parametrize("count", [0.015, 0.03, 0.1])
def test_a_device_that_takes_whole_counts_gets_its_true_gains(tmp_path, count):
    plant = rooms(tmp_path, {"target": 20}, {"target": 21}, {}, max_probing=0.2)
    plant.unread = {0, 1, 2}
    plant.agents[0].pilot.loop.round_to({0: Counts(0.0, count)})
    late = plant.learn().run(200)[-100:]
    assert plant.inputs[0] / count == pytest.approx(np.rint(plant.inputs[0] / count))
    assert plant.agents[0].pilot.guidance.model.block[:, 0] == pytest.approx(ROOMS[:, 0], abs=0.03)
    assert late.mean(axis=0)[:2] == pytest.approx([20, 21], abs=0.05)


SLOW = {"plant": {"kind": "external", "period": 1, "settling": 5}}


def coarse_rooms(folder, count, which, **more):
    plant = rooms(folder, *[{"range": [19, 24]}] * 3, **more)
    plant.unread = {0, 1, 2}
    for agent in which:
        plant.agents[agent].pilot.loop.round_to({0: Counts(0.0, count)})
    return plant


@pytest.mark.parametrize("more", [{}, SLOW])
def test_probing_grows_at_once_to_move_coarse_devices_by_a_count(tmp_path, more):
    plant = coarse_rooms(tmp_path, 0.2, range(3), **more).learn()
    learned = np.hstack([it.pilot.guidance.model.block for it in plant.agents])
    assert learned == pytest.approx(ROOMS, abs=0.05)
    assert len(plant.warnings) == 3
    assert all("holds 11" in it and "only on average" in it for it in plant.warnings)


@pytest.mark.parametrize(
    "heat", [{"range": [0.02, 2.5], "fallback": 0.02}, {"range": [0, 2.58], "fallback": 2.58}]
)
def test_probing_moves_an_input_that_rests_beyond_its_outermost_count(tmp_path, heat):
    plant = rooms(tmp_path, *[{"range": [10, 40]}] * 3, heat=heat)
    plant.unread = {0, 1, 2}
    plant.agents[0].pilot.loop.round_to({0: Counts(0.0, 0.2)})
    assert plant.learn().agents[0].learner.trusted[:, 0] == pytest.approx(ROOMS[:, 0], abs=0.05)


@pytest.mark.parametrize("more", [{}, {"probing": 0.05}, {"window": 60}, SLOW])
def test_an_input_that_probing_cannot_move_is_named_and_not_learned(tmp_path, more):
    plant = coarse_rooms(tmp_path, 1.0, [0], seed=3, **more)
    if "window" in more:
        plant.run(100)
    else:
        assert plant.learn().agents[1].learner.trusted[:, 0] == pytest.approx(ROOMS[1], abs=0.05)
    assert plant.agents[0].learner.lacking.all()
    advice = f"set {'probing' if 'probing' in more else 'max_probing'} to 0.5 or more"
    assert any("a/heat" in it and advice in it for it in plant.warnings)


def test_the_swing_between_counts_is_not_blamed_on_the_model(tmp_path):
    plant = rooms(tmp_path, *({"target": it} for it in (20, 21, 20.3)), **SLOW)
    plant.unread = {0, 1, 2}
    for agent in plant.agents:
        agent.pilot.loop.round_to({0: Counts(0.0, 0.2)})
    plant.learn().run(300)
    assert ["only on average" in it for it in plant.warnings] == [True] * 3
    plant.rest, plant.matrix = plant.rest - 3 * ROOMS @ np.concatenate(plant.inputs), 4 * ROOMS
    plant.run(500)
    assert any("does not settle" in it for it in plant.warnings)


@pytest.mark.parametrize(
    ("is_heard", "more"),
    [(True, {}), (True, {"period": 0.1}), (False, {})],
)
def test_a_read_back_input_is_not_learned_until_it_follows(tmp_path, is_heard, more):
    plant = rooms(tmp_path, *[{"target": 21}] * 3, **more)
    plant.inputs = [np.array([0.8])] * 3
    agent = plant.agents[0]
    plant.break_with({"agent": "a", "kind": "ignoring"})
    agent.pilot.loop.note_unheard([] if is_heard else [0])
    plant.learn().run(200)
    assert agent.learner.lacking.all()
    plant.break_with()
    agent.pilot.loop.note_unheard([])
    assert plant.run(600)[-1] == pytest.approx([21] * 3, abs=0.05)
    assert agent.learner.trusted[:, 0] == pytest.approx(ROOMS[:, 0], abs=0.05)


class Unplugged(RealPlant):
    """No input is read back, and the commands of a's first input can be lost."""

    def __init__(self, folder, **more):
        def heater(name):
            return {"range": [0, 2], "fallback": 0.8, "command": {"topic": name, "field": "data"}}

        def agent(name, heaters):
            air = {"target": 21, "topic": f"{name}/air", "field": "data"}
            inputs = {it: heater(f"{name}/{it}") for it in heaters}
            return {"lag": 0.01, "inputs": inputs, "outputs": {"air": air}}

        agents = {"a": agent("a", "xy"), "b": agent("b", "x"), "c": agent("c", "x")}
        super().__init__(folder, agents, np.c_[[2, 0.5, 1], ROOMS], rest=16.0, **more)
        self.unread, self.references = {0, 1, 2}, {k: [21.0] for k in range(3)}
        self.is_plugged = True

    def plug(self, is_plugged):
        self.is_plugged = is_plugged
        self.agents[0].pilot.loop.note_unheard([] if is_plugged else [0])

    def _move(self, agent, command):
        if not (agent or self.is_plugged or command is None):
            command = np.array([self.inputs[0][0], command[1]])
        super()._move(agent, command)


@pytest.mark.parametrize("more", [{}, SLOW])
def test_an_input_is_not_learned_until_its_commands_arrive(tmp_path, more):
    plant = Unplugged(tmp_path, **more)
    plant.plug(False)
    assert plant.learn().run(300)[-1] == pytest.approx([21] * 3, abs=0.1)
    assert plant.agents[0].learner.lacking.tolist() == [True, False]
    plant.plug(True)
    plant.run(500)
    assert plant.agents[0].learner.trusted == pytest.approx(plant.matrix[:, :2], abs=0.05)


def test_the_team_does_without_an_input_whose_listener_has_gone(tmp_path):
    plant = Unplugged(tmp_path).learn()
    plant.run(100)
    plant.plug(False)
    plant.rest = 15.5
    assert plant.run(300)[-1] == pytest.approx([21] * 3, abs=0.02)
    assert plant.setpoints[0].inputs == pytest.approx(plant.inputs[0])


def test_a_slow_team_keeps_its_model_until_an_unlearned_input_can_move(tmp_path):
    plant = rooms(tmp_path, *[{"range": [19, 24]}] * 3, **SLOW)
    plant.inputs = [np.array([0.8])] * 3
    plant.break_with({"agent": "a", "kind": "ignoring"})
    plant.learn()
    for _ in range(4):
        plant.run(20)
        assert plant.states == {"learned"}
    plant.break_with()
    plant.run(350)
    assert plant.agents[0].learner.trusted[:, 0] == pytest.approx(ROOMS[:, 0], abs=0.05)


@pytest.mark.parametrize("count", [2.0, 3.0], ids=["on and off", "one setting"])
def test_a_range_with_too_few_counts_is_named(tmp_path, count):
    plant = coarse_rooms(tmp_path, count, [0])
    plant.run(3)
    assert any("a/heat" in it and "too few to learn" in it for it in plant.warnings)


def test_whole_counts_stay_within_the_range():
    dimmer = Rounding([Input("level", (0.05, 2.55))], {0: Counts(0.0, 0.1)})
    rounded = [dimmer.nearest(np.array([it]))[0] for it in (0.05, 1.26, 2.55)]
    assert rounded == pytest.approx([0.1, 1.3, 2.5])
