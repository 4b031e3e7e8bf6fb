import numpy as np
from support import DMID, simulate, summary_of

from dmid_nodes.protocol.messages import Duals


def test_it_holds_its_connection_with_less_discomfort_than_fixed_caps(tmp_path):
    heard = []

    def listen(network):
        network.tap = lambda _, it: isinstance(it, Duals) and heard.append(it.word.values)

    run = simulate("building", tmp_path, listen)
    assert run["quality"] == "good" and not run["warnings"] and not run["faults"]
    assert run["peak_kw"] <= run["connection_kw"] < 0.8 * run["peak_kw_thermostats"]
    assert run["peak_kw_fixed_caps"] <= run["connection_kw"]
    assert run["discomfort_kh"] < 0.8 * run["discomfort_kh_fixed_caps"]
    *flats, connection, _ = np.abs(heard).max(axis=0)
    assert connection and not any(flats), "only the connection's dual may be sent"


def test_in_processes_it_learns_holds_its_connection_and_draws_its_report(spawn, tmp_path):
    words = "flats:=3", "connection_kw:=6.5", "duration:=450", "transport:=processes", "out:=out"
    spawn(*DMID, "run", "building", *words, "processes:=2").finish()
    summary = summary_of(out := tmp_path / "out")
    assert summary["quality"] == "good" and summary["step_responses"]["error"] < 0.15
    assert summary["peak_kw"] <= 6.5 < summary["peak_kw_thermostats"]
    assert {"comfort", "power", "step_responses"} <= {it.stem for it in (out / "figures").iterdir()}
