"""How a scenario names and describes devices and controllers."""

import pytest
from support import plan_for

from dmid_nodes.errors import InputError
from dmid_nodes.scenario.prepare import prepare

HEAT = "inputs: {heat: {range: [0, 2]}}"
WIRED = "outputs: {air: {topic: air, field: data}}, inputs: {heat: {range: [0, 2], "
COMMAND = "command: {topic: heat, field: data}"


def plan(folder, agent, top="", version=2, plant="period: 10"):
    (folder / "s.yaml").write_text(
        f"version: {version}\nplant: {{kind: external, {plant}}}\n{top}\n"
        f"agents:\n  a: {{{agent}}}\n  b: {{rating_kva: 5}}\n"
    )
    return plan_for(folder / "s.yaml", folder / "out", transport="ros")


def device(planned, name="a"):
    return planned.devices[name].device(planned.settings)


@pytest.mark.parametrize(
    ("version", "objective", "fallback"), [(1, "paper", "zero"), (2, "energy", "hold")]
)
def test_each_version_has_its_defaults(tmp_path, version, objective, fallback):
    planned = plan(tmp_path, HEAT, version=version)
    assert (planned.settings.objective, planned.settings.period) == (objective, 10)
    assert [device(planned, it).inputs[0].fallback for it in "ab"] == ["hold", fallback]


def test_the_nearest_fallback_wins(tmp_path):
    inputs = "inputs: {x: {range: [0, 2], fallback: 1}, y: {range: [0, 2]}}"
    planned = plan(tmp_path, f"{inputs}, fallback: Hold", top="fallback: zero")
    assert [it.fallback for it in (*device(planned).inputs, device(planned, "b").inputs[0])] == [
        *(1, "hold", "zero")
    ]


@pytest.mark.parametrize(
    ("agent", "inputs", "outputs"),
    [
        ("inverter: {kva: 10, phases: [a, b, c]}", "p q", "va vb vc"),
        ("rating_kva: 10, outputs: [vab, vbc]", "p q", "vab vbc"),
        ("inverter: {KVA: 10, kvar: [0, 0]}", "p", "v"),
        ("meter: ", "", "v"),
        ("meter: {}, outputs: {va: {topic: a, field: x}, vb: {topic: a, field: y}}", "", "va vb"),
        ("limit: 1, inputs: [x, y]", "x y", ""),
        ("outputs: {air: {range: [.inf, 3]}, wind: }", "", "air wind"),
    ],
)
def test_the_signals_of_a_device(tmp_path, agent, inputs, outputs):
    member = plan(tmp_path, agent).team.members[0]
    assert (" ".join(member.inputs), " ".join(member.outputs)) == (inputs, outputs)


def test_a_device_takes_the_runs_limits_unless_it_has_its_own(tmp_path):
    planned = plan(tmp_path, "meter: {v_max: 1.1}", top="v_min: 0.9\nv_max: 1.06")
    assert [device(planned, it).outputs[0].range for it in "ab"] == [(0.9, 1.1), (0.9, 1.06)]


def test_an_input_with_a_command_alone_is_not_read(tmp_path):
    planned = plan(tmp_path, f"{WIRED}{COMMAND}}}}}")
    assert (planned.devices["a"].unread, planned.plant.wiring("a").read_inputs) == ([0], 0)


@pytest.mark.parametrize(
    ("agent", "words"),
    [
        ("invertor: {kva: 1}", "Did you mean 'inverter'"),
        ("inverter: {}", "needs the key 'kva'"),
        ("inverter: {kva: ten}", "kva must be a number"),
        ("inverter: {kva: -1}", "must be above 0"),
        ("inverter: {kva: 1, kvar: 1}", "list of 2 values"),
        ("inverter: {kva: 1, kvar: [1, 2]}", "with 0 between"),
        ("inverter: {kva: 1, objective: cheap}", "objective cannot be"),
        ("inverter: {kva: 1}, meter: {}", "is one device"),
        ("inverter: {kva: 1}, limit: 1", "is one device"),
        ("inverter: {kva: 1}, inputs: [q, p]", "inputs of a must be p, q"),
        ("inverter: {kva: 1}, fallback: [0]", "a value for each of p, q"),
        ("inverter: {kva: 1}, fallback: [5, 0]", "outside its range"),
        ("inverter: {kva: 1}, fallback: [release, 0]", "released as a whole"),
        ("inverter: {kva: 1}, available: 1", "for signals on topics"),
        ("meter: {}, fallback: 3", "has no fallback"),
        ("meter: {}, lag: -1", "lag is in seconds"),
        ("meter: {phases: [abcd]}", "Write them like"),
        ("inputs: [x]", "x needs a range"),
        ("inputs: {x: {range: [2, 0]}}", "the lower one first"),
        ("inputs: {x: {range: [0, null]}}", "must be two numbers"),
        ("inputs: {x: {range: 2}}", "the least and the most"),
        ("inputs: {x: {range: [0, 1], prefer: 2}}", "prefer is 2 for x, outside"),
        ("inputs: {x: {range: [0, 1], cost: 0}}", "cost of x must be above 0"),
        ("inputs: {x: {range: [0, 1], fallback: off}}", "hold, release, zero or a value"),
        ("outputs: {y: {range: [0, 1], target: 1}}", "not both"),
        (f"{HEAT}, outputs: {{air: {{topic: air, field: data}}}}", "needs the key 'command'"),
        (f"{WIRED}scale: 2, {COMMAND}}}}}", "goes under command"),
        (f"{WIRED}fallback: release, {COMMAND}}}}}", "needs the key 'release'"),
    ],
)
def test_a_bad_device_is_refused_by_its_cause(tmp_path, agent, words):
    with pytest.raises(InputError, match=words):
        prepare(plan(tmp_path, agent))


@pytest.mark.parametrize(
    ("top", "plant", "words"),
    [
        ("controller: primal-duel", "", "line 3: no controller .* Did you mean 'primal-dual'"),
        ("controller: paper", "", "no controller 'paper'"),
        ("controller: os.system", "", "no controller"),
        ("controller: {primal-dual: {gain: 1}}", "", "takes no keys"),
        ("period: 2", "", "period stands under plant"),
        ("fallback: 0.5", "", "fallback cannot be"),
        ("", "period: 0", "must be above 0"),
        ("", "period: 1e9", "period is in seconds"),
        ("", "period: 10 s", "must be a number"),
    ],
)
def test_bad_keys_of_the_run_are_refused(tmp_path, top, plant, words):
    with pytest.raises(InputError, match=words):
        plan(tmp_path, HEAT, top, plant=plant)
