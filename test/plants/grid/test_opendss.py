import csv

import numpy as np
import opendssdirect
import pytest
from support import DMID, EXAMPLES, error, plan_for, simulate, summary_of, write_scenario

from dmid_nodes.errors import InputError
from dmid_nodes.scenario.prepare import prepare

EXAMPLE = EXAMPLES / "opendss"
MASTER = (EXAMPLE / "master.dss").read_text()
IEEE = {
    "37": ("37Bus/ieee37.dss", 4.8, {"reg1a": 2, "reg1c": 2}, 1.0703),
    "123": ("123Bus/IEEE123Master.dss", 2.402, {"reg1a": 3}, 1.0695),
}


def scenario_for(folder, text, **plant):
    (folder / "master.dss").write_text(text)
    (folder / "flat.csv").write_text("hour,ghi,load\n0,1000,1\n24,1000,1\n")
    plant = {"kind": "grid", "network": "master.dss", **plant}
    return write_scenario(folder, plant=plant, irradiance="flat.csv", load="flat.csv")


def directly(text):
    """Each node's phasor, and its bus's base in V."""
    engine = opendssdirect.NewContext()
    engine.Basic.AllowChangeDir(False)
    engine(f"{text}\nset tolerance=1e-10 maxiterations=200\nsolve")
    phasors = np.array(engine.Circuit.AllBusVolts()).view(complex)
    bases = np.abs(phasors) / engine.Circuit.AllBusMagPu()
    return dict(zip(engine.Circuit.AllNodeNames(), phasors / bases, strict=True))


def assert_matches(run, phasors):
    study = run["study"]
    expected = []
    for bus, phase in study.grid.flow.points:
        ends = [phasors[f"{bus}.{'abc'.index(it) + 1}"] for it in phase]
        expected.append(abs(ends[0]) if len(ends) == 1 else abs(ends[0] - ends[1]) / 3**0.5)
    assert study.highest == pytest.approx(expected, abs=1e-6)


def ieee(shared_data, name):
    master, _, taps, _ = IEEE[name]
    lines = [f'redirect "{shared_data / "opendss" / master}"', "set controlmode=off loadmult=0.45"]
    lines += [f"edit transformer.{it} wdg=2 tap={1 + 0.00625 * n}" for it, n in taps.items()]
    return "\n".join(lines), shared_data / "opendss" / f"pv_ieee{name}.csv"


@pytest.mark.parametrize("name", IEEE)
def test_the_ieee_feeders_match_opendss_and_are_regulated_untuned(tmp_path, shared_data, name):
    (text, pv), (_, kv, _, highest) = ieee(shared_data, name), IEEE[name]
    scenario = scenario_for(tmp_path, text, pv=str(pv))
    free = simulate(scenario, tmp_path / "none", control="none", duration=1)
    for k, it in enumerate(csv.DictReader(pv.read_text().splitlines())):
        nodes = "".join(f".{'ABC'.index(phase) + 1}" for phase in it["phase"])
        text += f"\nnew generator.g{k} bus1={it['bus']}{nodes} phases=1 kv={kv} kw={it['kva']} pf=1"
        text += f" model=1 vminpu=0.5 vmaxpu=1.5 conn={'delta' if name == '37' else 'wye'}"
    assert_matches(free, directly(text))
    assert free["v_max"] == pytest.approx(highest, abs=1e-4)
    run = simulate(scenario, tmp_path / "out", duration=200)
    assert run["sensitivity_error"] < 0.05
    assert run["violation"] < 0.05 * 200 * free["violation"]


def test_pv_systems_in_wye_and_delta_match_opendss_with_its_controls(tmp_path):
    text = MASTER.replace("pmpp=", "vmaxpu=1.2 pmpp=").replace("Solve", "")
    text += "new pvsystem.delta bus1=head phases=3 conn=delta kv=12.47 kva=90 pmpp=80"
    run = simulate(scenario_for(tmp_path, text), tmp_path / "out", control="none", duration=1)
    assert_matches(run, directly(text))
    outputs = {it.name: it.outputs for it in run["plan"].team.members}
    assert (outputs["quarry"], outputs["farm"]) == (("va", "vb", "vc"), ("v",))
    assert outputs["delta"] == ("vab", "vbc", "vca")


def test_loads_the_source_and_an_event_match_opendss(tmp_path):
    text = MASTER.replace("pmpp=", "vmaxpu=1.2 pmpp=") + "set controlmode=off\n"
    more = {"conditions": "field", "event_time": 100, "event_line": "Mill_Village"}
    run = simulate(
        scenario_for(tmp_path, text), tmp_path / "out", control="none", duration=101, **more
    )
    loads, upstream, *_ = run["study"].grid.situation(100)
    nominal = {"mill": 300, "village_a": 90, "village_b": 130, "village_c": 210, "farm": 40}
    for (name, kw), share in zip(nominal.items(), loads, strict=True):
        text += f"edit load.{name} kw={kw * share}\n"
    text += f"edit vsource.source pu={1.03 + upstream}\nedit line.mill_village length=6"
    assert run["study"].voltages[100, -1] == pytest.approx(
        abs(directly(text)["orchard.2"]), abs=1e-6
    )


def test_a_regulator_waits_out_its_delay_and_is_scored_as_it_stood(tmp_path):
    scenario = scenario_for(tmp_path, MASTER.replace("pu=1.03", "pu=1.018"))
    field = {"upstream_wander": 0, "tap_step": 0.03}
    scenario.write_text(f"{scenario.read_text()}conditions: {field}")
    study = simulate(scenario, tmp_path / "out", control="none", duration=130)["study"]
    taps = study.results.table("feeder.csv")[:, 2]
    assert 70 + 15 <= np.flatnonzero(np.diff(taps))[0] + 1 <= 70 + 17
    for step in (129, 0):
        study.truth(step)
        assert study.grid.solve(step, study.powers[step]) == pytest.approx(study.voltages[step])


@pytest.mark.parametrize(
    "arguments",
    [
        {"control": "known", "objective": "paper"},
        {"control": "online"},
        {"conditions": "field", "duration": 900},
    ],
)
def test_the_example_is_regulated(tmp_path, arguments):
    arguments, scenario = {"duration": 200} | arguments, EXAMPLE / "scenario.yaml"
    free = simulate(scenario, tmp_path / "none", **arguments | {"control": "none"})
    run = simulate(scenario, tmp_path / "out", **arguments)
    assert run["violation_all_buses"] < 0.05 * free["violation_all_buses"]
    assert run["quality"] != "poor"


def test_the_example_runs_over_ros_to_a_report_by_phase(spawn, tmp_path):
    spawn(
        *DMID, "run", EXAMPLE / "scenario.yaml", "control:=online", "duration:=120", "out:=out"
    ).finish()
    assert summary_of(tmp_path / "out")["sensitivity_error"] < 0.05
    assert (tmp_path / "out" / "figures" / "buses.png").exists()
    assert "quarry/vb,quarry/vc,mill," in (tmp_path / "out" / "voltages.csv").read_text()


def test_files_open_as_users_have_them_and_nothing_is_run_or_written(tmp_path, monkeypatch):
    folder, (head, tail) = tmp_path / "Feeder One", MASTER.split("New Linecode.lateral")
    (folder / "Parts").mkdir(parents=True)
    (folder / "Parts" / "Head.DSS").write_bytes(head.replace("\n", "\r\n").encode("utf-16"))
    (folder / "Parts" / "Shape.csv").write_text("1\n2\n")
    text = f"""/* An old
    redirect nothing.dss */
    Redir "C:\\Users\\me\\feeder one\\parts\\head.dss"  // from another computer
    New Linecode.lateral{tail}
    new loadshape.day npts=2 interval=1 mult=(file=.\\PARTS\\shape.CSV) act=dblsave
    new energymeter.m line.head_mill 1 save
    RegControl.regulator.debug=yes
    BusCoords missing.csv
    set demand=true trace=yes log=yes recorder=yes editor=touch
    solve mode=daily number=2
    sho voltages
    export voltages {tmp_path}/voltages.csv
    save circuit dir={tmp_path}/saved
    doscmd touch {tmp_path}/ran
    plot profile
    """
    scenario = scenario_for(folder, text)
    monkeypatch.chdir(tmp_path)
    before = set(tmp_path.rglob("*"))
    run = simulate(scenario, tmp_path / "out", control="none", duration=1)
    assert {it for it in tmp_path.rglob("*") if "out" not in it.parts} == before
    assert "set mode" in run["plan"].notes[0]
    plain = simulate(scenario_for(folder, MASTER), tmp_path / "plain", control="none", duration=1)
    assert error(run["study"].voltages, plain["study"].voltages) < 1e-9


@pytest.mark.parametrize(
    ("text", "plant", "words"),
    [
        (MASTER + "redirect gone.dss", {}, r"master.dss, line \d+: there is no file 'gone.dss'"),
        (MASTER + "redirect master.dss", {}, "redirects to itself"),
        (MASTER + "new line.x bus1=a linecode=none", {}, r"line \d+: .*none"),
        (MASTER + "edit pvsystem.farm userm=a.so", {}, "is a program"),
        (MASTER + "edit pvsystem.farm class=1 a.so", {}, "is a program"),
        (MASTER + "frobnicate", {}, "no OpenDSS command"),
        (MASTER.split("Set Volt")[0], {}, "no voltage base"),
        ("! nothing", {}, "defines no circuit"),
        (MASTER.replace("New PVS", "!"), {}, "has no PVSystem"),
        (MASTER, {"pv": [{"bus": "farm", "phase": "B", "kva": 9}]}, "has the phases A, so not B"),
        (MASTER, {"measure": ["farn"]}, "Did you mean 'farm'"),
        (MASTER + "edit load.farm kw=4e6 vminpu=0.01 vlowpu=0", {}, "most at Load.farm"),
    ],
    ids=range(12),
)
def test_a_broken_circuit_is_refused_before_the_run(tmp_path, text, plant, words):
    with pytest.raises(InputError, match=words):
        prepare(plan_for(scenario_for(tmp_path, text, **plant), tmp_path / "out"))


def test_a_table_of_pv_loses_no_row(tmp_path):
    scenario = scenario_for(tmp_path, MASTER, pv="pv.csv")
    (tmp_path / "pv.csv").write_text("Bus;Phase;kVA\nFarm;A;12,5\nmill;2-3;40\n")
    sites = plan_for(scenario, tmp_path / "out").plant.sites[-2:]
    assert [(it.name, it.rating) for it in sites] == [("pv_farm_a", 0.0125), ("pv_mill_bc", 0.04)]
    (tmp_path / "pv.csv").write_text("bus,phase,kva\nfarm,A,\nmill,BC,40\n")
    with pytest.raises(InputError, match="line 2: kva and kw must be above 0"):
        plan_for(scenario, tmp_path / "out")


def test_small_panels_on_a_large_inverter_are_probed_too(tmp_path):
    scenario = scenario_for(tmp_path, MASTER, pv=[{"bus": "village", "kva": 500, "kw": 20}])
    assert simulate(scenario, tmp_path / "out", duration=20)["sensitivity_error"] < 0.15
