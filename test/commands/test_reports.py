import re

from support import DMID, summary_of


def test_comparing_controls_gives_a_run_each_and_one_report(spawn, tmp_path):
    words = "control:=none,offline", "duration:=30", "transport:=memory", "out:=out"
    output = spawn(*DMID, "compare", "ieee37", *words).finish()
    out = tmp_path / "out"
    none, offline = summary_of(out / "none"), summary_of(out / "offline")
    assert none["converged"] is None
    assert offline["violation"] < none["violation"]
    assert {
        "rounds",
        "messages",
        "bytes",
        "v_max",
        "curtailed_kwh",
        "sensitivity_error",
    } < offline.keys()
    assert f"{offline['violation']:.2f}" in output
    assert (out / "figures" / "control.png").exists()

    page = (out / "offline" / "report.html").read_text()
    figures = {path.stem for path in (out / "offline" / "figures").iterdir()}
    assert figures == {
        "feeder",
        "voltages",
        "buses",
        "loading",
        "energy",
        "model",
        "model_error",
        "convergence",
    }
    assert re.findall(r'src="(\w+):', page) == ["data"] * len(figures)
    assert "synthetic" in page
    lines = (out / "offline" / "voltages.csv").read_text().splitlines()
    assert lines[0].startswith("time_s,bus_703,bus_705,")
    assert [line.split(",")[0] for line in lines[1:]] == [str(second) for second in range(30)]
    assert (
        (out / "offline" / "models" / "bus_705.csv")
        .read_text()
        .startswith("output,p,q\nbus_703/v,")
    )


def test_comparing_methods_runs_the_papers_as_the_paper_did(spawn, tmp_path):
    words = "method:=adam-as-printed,gradient,accelerated", "max_rounds:=200", "transport:=memory"
    output = spawn(*DMID, "compare", "small", *words, "out:=out").finish(3)
    assert "not expected to converge" in output
    settings = summary_of(tmp_path / "out" / "gradient")["settings"]
    assert (settings["mask"], settings["step"]) == (False, 1e-3)
    assert summary_of(tmp_path / "out" / "accelerated")["converged"]
    assert (tmp_path / "out" / "figures" / "convergence.png").exists()
