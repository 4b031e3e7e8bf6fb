"""Circuits as people write them mean what they mean to OpenDSS, or are refused by cause."""

import numpy as np
import opendssdirect
import pytest
from support import EXAMPLES, plan_for, simulate, write_scenario

from dmid_nodes.devices.inverter import within_limits
from dmid_nodes.errors import InputError
from dmid_nodes.plants.grid.feeder import open_feeder
from dmid_nodes.plants.grid.flow import Situation
from dmid_nodes.plants.grid.setup import Wishes

VALLEY = (EXAMPLES / "opendss" / "master.dss").read_text()
LANE = """Set DefaultBaseFrequency=50
New Circuit.lane basekv=20 bus1=mv
New Transformer.t buses=[mv lv] conns=[delta wye] kvs=[20 0.41] kvas=[160 160] xhl=4
New Line.l bus1=lv bus2=end r1=0.2 x1=0.08 r0=0.8 x0=0.3 length=0.1 units=km
New PVSystem.a bus1=end.1 phases=1 kv=0.23 kva=5 pmpp=4
New PVSystem.b bus1=end.2 phases=1 kv=0.23 kva=5 pmpp=4
Set VoltageBases=[20 0.4]
CalcVoltageBases
"""
SPLIT_PHASE = """New Transformer.pole phases=1 windings=3 buses=[farm.1 house.1.0 house.0.2]
~ kvs=[7.2 0.12 0.12] kvas=[25 25 25]
Set VoltageBases=[12.47 {}]
CalcVoltageBases
"""


def opened(folder, text):
    (folder / "master.dss").write_text(text)
    return open_feeder(str(folder / "master.dss"))


def solved(feeder, load=1.0):
    """Every voltage, with no PV."""
    sites = feeder.sites(Wishes())
    flow = feeder.flow(sites, None)
    flow.solve(np.zeros((len(sites), 2)), Situation(np.full(flow.loads, load)))
    return dict(zip(map(str, flow.points), flow.everywhere(), strict=True)), flow.notes


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            LANE.replace("Set Volt", "!"),
            "mv .* 20 kV, but has a voltage base of 24.9 kV, a default",
        ),
        (
            LANE.replace("Set Volt", "!").replace("20", "12.47"),
            "lv .* 0.41 kV, but has a voltage base of 0.48 kV, a default",
        ),
        (LANE.replace("Set Volt", "!").replace("20", "13.2"), "base of 12.47 kV, a default"),
        (LANE.replace("[20 0.4]", "[20]"), "lv .* base of 20 kV. List every"),
        (LANE.replace("[20 0.4]", "[20 0.23]"), "base of 0.23 kV.*between phases"),
        (VALLEY + SPLIT_PHASE.format(0.24), "house .* 0.2078 kV, but has a voltage base of 0.24"),
        (
            LANE.replace("Set Default", "!").replace("bus1=mv", "bus1=mv frequency=50"),
            "runs at 50 Hz.* base frequency of 60 Hz.*DefaultBaseFrequency=50",
        ),
        (VALLEY + "Set DefaultBaseFrequency=50", "runs at 60 Hz.*DefaultBaseFrequency=50 before"),
        (LANE + "edit vsource.source pu=0", "every bus is at 0 V"),
    ],
    ids=range(9),
)
def test_voltages_that_would_mean_nothing_are_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        opened(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "point", "pu", "notes"),
    [
        (LANE, "end.a", 1.025, 0),
        (LANE.replace("0.41", "0.433"), "end.a", 1.0825, 1),
        (LANE.replace("20", "12.47").replace("0.41", "0.48").replace("Set V", "!"), "end.a", 1, 0),
        (LANE.replace("0.41]", "0.46] taps=[1 0.9]"), "end.a", 1.035, 0),
    ],
    ids=range(4),
)
def test_sound_bases_are_kept(tmp_path, text, point, pu, notes):
    feeder = opened(tmp_path, text)
    assert solved(feeder)[0][point] == pytest.approx(pu, abs=1e-3)
    assert len(feeder.notes) == notes


def test_a_split_phase_has_its_base_and_an_unfed_phase_is_not_scored(tmp_path):
    stub = "New Load.barn bus1=farm.2 phases=1 kv=7.2 kw=5\n"
    feeder = opened(tmp_path, VALLEY + stub + SPLIT_PHASE.format(0.208))
    voltages = solved(feeder)[0]
    assert voltages["house.b"] == pytest.approx(voltages["farm.a"], abs=2e-3)
    assert min(voltages.values()) > 0.95
    assert feeder.notes == ["These buses have no supply: farm.b."]


@pytest.mark.parametrize("name", ["Master.txt", "master", "RUN.DAT"])
def test_a_script_may_have_any_name(tmp_path, name):
    (tmp_path / name).write_text(LANE, encoding="utf-16")
    scenario = write_scenario(tmp_path, plant={"kind": "grid", "network": name})
    assert [it.name for it in plan_for(scenario, tmp_path / "out").team.members] == ["a", "b"]


@pytest.mark.parametrize("status", ["fixed", "exempt"])
def test_every_load_follows_the_profile(tmp_path, status):
    text = f"{VALLEY}batchedit load..* status={status}"
    voltages, notes = solved(opened(tmp_path, text), 0.2)
    assert voltages == pytest.approx(solved(opened(tmp_path, VALLEY), 0.2)[0], abs=1e-8)
    assert "fixed or exempt" in notes[0]
    # The file's own multiplier still passes over such a load.
    text = f"{VALLEY}set loadmult=0.5\nedit load.farm "
    one, other = (
        solved(opened(tmp_path, text + it), 0.2)[0] for it in (f"status={status}", "kw=80")
    )
    assert one == pytest.approx(other, abs=1e-8)


@pytest.mark.parametrize(
    "control",
    [
        "fuse.f monitoredobj=line.village_farm ratedcurrent=5",
        "recloser.f monitoredobj=line.village_farm phasetrip=1 shots=1",
        "relay.f monitoredobj=line.village_farm phasecurve=a phasetrip=1 shots=1",
    ],
)
def test_protection_does_not_trip_while_the_script_solves(tmp_path, control):
    voltages, notes = solved(opened(tmp_path, VALLEY.replace("Solve", f"new {control}\nSolve")))
    assert voltages == pytest.approx(solved(opened(tmp_path, VALLEY))[0], abs=1e-8)
    assert "do not run" in notes[0]


@pytest.mark.parametrize(
    "lines",
    [
        "var @f=more.dss\nredirect @f",
        "var @f=more\nredirect @F.dss",
        "var @l=load.farm\nedit @l kw=500",
        "var @l=farm @k=250\nedit load.@l kw=(@k 2 *)",
        "var @k=(250 2 *) @j=@k @b=farm\nedit load.farm bus1=@b.1 kw=@j",
        "var @k=1\nvar @k=500\nload.farm.kw=@k",
        "set object=load.farm\n~ kw=500",
        "set class=load\nset element=farm\nkw=500",
        "edit load.mill\nenable load.farm\n~ kw=500",
        "edit load.mill\n? load.farm.kw\n~ kw=500",
    ],
)
def test_variables_and_selections_act_as_in_opendss(tmp_path, lines):
    (tmp_path / "more.dss").write_text("edit load.farm kw=500")
    ours = opened(tmp_path, VALLEY + lines)._engine
    theirs = opendssdirect.NewContext()
    theirs.Basic.AllowChangeDir(False)
    theirs(f'redirect "{tmp_path / "master.dss"}"')
    loads = {it.Name(): it.kW() for it in ours.Loads}
    assert loads == {it.Name(): it.kW() for it in theirs.Loads}
    assert loads["farm"] == 500


def test_what_a_variable_holds_is_checked_too(tmp_path):
    with pytest.raises(InputError, match="is a program"):
        opened(tmp_path, VALLEY + 'var @x="1] usermodel=a.so class=[1"\nedit pvsystem.farm pf=[@x]')


@pytest.mark.parametrize(
    ("limits", "taken", "arguments"),
    [
        ("kvarmax=0 kvarmaxabs=0", 0, {}),
        ("kvarmax=0", 0, {"control": "known"}),
        ("kvarmax=0", 0, {"control": "volt-var"}),
        ("kvarmaxabs=30", 0.03, {}),
    ],
)
def test_reactive_limits_are_held_and_active_power_makes_up(tmp_path, limits, taken, arguments):
    (tmp_path / "master.dss").write_text(f"{VALLEY}edit pvsystem.farm {limits}")
    plant = {"kind": "grid", "network": "master.dss"}
    scenario = write_scenario(tmp_path, plant=plant, objective="energy")
    run = simulate(scenario, tmp_path / "out", duration=100, **arguments)
    assert run["study"].powers[:, 2, 1].min() == pytest.approx(-taken, abs=1e-9)
    assert run["curtailed_kwh_by_agent"]["farm"] > 0.1
    if arguments.get("control") != "volt-var":
        assert run["study"].voltages[-1].max() < 1.051
        assert run["sensitivity_error"] < 0.15


def test_a_limit_on_reactive_power_leaves_the_rest_of_the_rating_to_active_power():
    assert within_limits(1, -2, 1, 1, (-0.6, 1)) == pytest.approx([0.8, -0.6])


def behind(conns, pv, more=""):
    """The valley with one more PV system, behind a transformer."""
    return f"""{VALLEY}New Transformer.t buses=[mill lv] conns=[{conns}] kvs=[12.47 0.48]
~ kvas=[500 500] xhl=5
New Line.l bus1=lv bus2=end r1=0.05 x1=0.03 r0=0.2 x0=0.1 length=0.05 units=km
{more}
New PVSystem.roof kv=0.48 kva=300 pmpp=250 vmaxpu=1.2 {pv}
Set VoltageBases=[12.47 0.48]
CalcVoltageBases
"""


@pytest.mark.parametrize(
    "text",
    [
        behind("delta delta", "bus1=end"),
        behind("wye delta", "bus1=end.1 phases=1"),
        behind("delta delta", "bus1=far", "New Transformer.u buses=[end far] kvs=[0.48 0.48]"),
    ],
    ids=["three phases", "one phase", "through wye-wye"],
)
def test_pv_in_wye_needs_a_neutral(tmp_path, text):
    with pytest.raises(InputError, match=r"PVSystem.roof is in wye.*delta winding.*conn=delta"):
        opened(tmp_path, text).sites(Wishes())


def test_new_pv_in_wye_needs_a_neutral_too(tmp_path):
    plant = {"kind": "grid", "network": "master.dss"}
    plant["pv"] = [{"bus": "lv", "kva": 50, "connection": "wye"}]
    (tmp_path / "master.dss").write_text(behind("delta delta", "bus1=end conn=delta"))
    with pytest.raises(InputError, match=r"no neutral.*connection: delta"):
        plan_for(write_scenario(tmp_path, plant=plant), tmp_path / "out")
    earthing = "New Transformer.z buses=[lv z] conns=[wye delta] kvs=[0.48 0.48]"
    for text in (behind("delta wye", "bus1=end"), behind("delta delta", "bus1=end", earthing)):
        assert opened(tmp_path, text).sites(Wishes())[-1].phases == ["a", "b", "c"]


@pytest.mark.parametrize("conns", ["delta delta", "wye delta"])
@pytest.mark.parametrize("pv", ["bus1=end conn=delta", "bus1=end.1.2 phases=1 conn=delta"])
def test_pv_in_delta_settles_behind_a_delta_winding(tmp_path, conns, pv):
    feeder = opened(tmp_path, text := behind(conns, pv, "Set ControlMode=off"))
    flow = feeder.flow(sites := feeder.sites(Wishes()), None)
    powers, situation = np.zeros((len(sites), 2)), Situation(np.ones(flow.loads))
    for powers[-1, 0] in np.linspace(0, 0.25, 30):
        assert (voltages := flow.solve(powers, situation)) is not None
    theirs = opendssdirect.NewContext()
    theirs.Basic.AllowChangeDir(False)
    theirs(f"{text}batchedit pvsystem..* enabled=no\nenable pvsystem.roof")
    theirs("set tolerance=1e-7 maxiterations=200\nsolve")
    theirs.Circuit.SetActiveBus("end")
    a, b, _ = np.array(theirs.Bus.Voltages()).view(complex)
    assert voltages[-len(sites[-1].phases)] == pytest.approx(abs(a - b) / 480, abs=1e-6)


@pytest.mark.parametrize("bases", ["", "0.24", "0.12", "0.48"])
def test_a_service_transformer_is_told_its_base(tmp_path, bases):
    with pytest.raises(InputError, match=r"120/240 V.*add the base 0\.208"):
        opened(tmp_path, VALLEY + SPLIT_PHASE.format(bases))
