import os
import re
import time
from pathlib import Path

from support import UNDRAWN, wait_until

from dmid_nodes.launching.leftovers import YOUNGEST_SECONDS, clear_leftovers


def test_what_a_killed_run_left_goes_and_what_a_living_one_holds_stays(spawn):
    runs = [spawn(*UNDRAWN, "run", "small", "hold:=1", f"out:={k}") for k in range(2)]
    wait_until(lambda: all("Holding" in it.output for it in runs), "the runs")
    old_enough = time.monotonic() + YOUNGEST_SECONDS
    dead, living = (
        {Path(it) for it in re.findall(r"/dev/shm/fast\S+", text) if it.endswith("_el")}
        for run in runs
        for text in [
            " ".join(str(it.resolve()) for it in Path(f"/proc/{run.process.pid}/fd").iterdir())
        ]
    )
    runs[0].process.kill()
    runs[0].process.wait()
    wait_until(lambda: time.monotonic() > old_enough, "the files to age")
    clear_leftovers()
    segments = [
        {it.with_name(it.name[:-3]) for it in own if "port" not in it.name}
        for own in (dead, living)
    ]
    assert [{it.exists() for it in own} for own in segments] == [{False}, {True}]


def test_a_port_stays_since_a_driver_may_still_send_to_it(tmp_path):
    for name in ("fastdds_port7413", "fastdds_0123456789abcdef"):
        (tmp_path / name).touch()
        os.utime(tmp_path / name, (0, 0))
    clear_leftovers(tmp_path)
    assert [it.name for it in tmp_path.glob("fast*")] == ["fastdds_port7413"]
