"""The figures of docs/study.md: regulation on four days, and the impedance event.

The measured days need the profiles in ../shared/data/profiles, and are left out without them.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from benchmarks.common import header, row, run

PROFILES = Path(__file__).resolve().parents[2] / "shared" / "data" / "profiles"
NOISE = 1e-4
CASES: dict[str, dict[str, object]] = {
    "known": {"control": "known"},
    "offline": {"control": "offline"},
    "online": {"control": "online"},
    "known, noise": {"control": "known", "noise": NOISE},
    "offline, noise": {"control": "offline", "noise": NOISE},
    "online, noise": {"control": "online", "noise": NOISE},
    "offline, masked": {"control": "offline", "method": "masked"},
    "online, masked": {"control": "online", "method": "masked"},
    "offline, masked, noise": {"control": "offline", "method": "masked", "noise": NOISE},
    "online, masked, noise": {"control": "online", "method": "masked", "noise": NOISE},
}


def ieee37(arguments: Mapping[str, object]) -> dict[str, Any]:
    return run("ieee37", transport="memory", **arguments)


def measure(out: Path) -> Iterator[str]:
    days: dict[str, dict[str, object]] = {}
    for sky in ("clear", "cloudy"):
        days[f"synthetic {sky}"] = {"irradiance": sky}
    for sky in ("clear", "cloudy") if PROFILES.is_dir() else ():
        sun, load = PROFILES / f"irradiance_{sky}_1min.csv", PROFILES / "load_aggregate_1min.csv"
        days[f"measured {sky}"] = {"irradiance": sun, "load": load}

    with ThreadPoolExecutor(2) as pool:
        yield header("control", *days)
        free = list(pool.map(ieee37, [day | {"control": "none"} for day in days.values()]))
        yield row("none", *(f"{it['violation']:.0f} pu s, up to {it['v_max']:.3f}" for it in free))
        for label, case in CASES.items():
            runs = pool.map(ieee37, [day | case for day in days.values()])
            cells = (
                f"{1 - it['violation'] / none['violation']:.1%} ({it['sensitivity_error']:.1%})"
                for it, none in zip(runs, free, strict=True)
            )
            yield row(label, *cells)

        yield header("three windows after the event", "model error")
        event = {"event_time": 600, "duration": 600 + 3 * 140}
        for control in ("offline", "online"):
            yield row(control, f"{ieee37(event | {'control': control})['sensitivity_error']:.1%}")
