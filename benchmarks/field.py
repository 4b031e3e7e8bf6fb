"""Learning and control under field conditions, as the range over five seeds."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.common import chosen, header, row
from benchmarks.feeders import FIELD, NEGLIGIBLE, SHARED, UNBALANCED, outcome

SEEDS = range(5)
ONLINE = FIELD | {"control": "online"}
MEASURED = {
    "irradiance": SHARED / "profiles" / "irradiance_cloudy_1min.csv",
    "load": SHARED / "profiles" / "load_aggregate_1min.csv",
}
MIXED = {"response": [1, 15, 5, 10, 2], "delay": [0, 3, 1, 2]}
CASES: dict[str, tuple[str, dict[str, object]]] = {
    "field, `control:=offline`": ("IEEE 37", FIELD),
    "field": ("IEEE 37", ONLINE),
    "measured cloudy day": ("IEEE 37", ONLINE | MEASURED),
    "`event_time:=3600`": ("IEEE 37", ONLINE | {"event_time": 3600}),
    "responses of 1 to 15 s, delays of 0 to 3 s": ("IEEE 37", ONLINE | {"conditions": MIXED}),
    "ideal, `objective:=energy`": ("IEEE 37", {"objective": "energy"}),
    "ideal, the paper's cost": ("IEEE 37", {}),
    **{f"ideal {name}": (name, {}) for name in UNBALANCED},
    **{f"field {name}": (name, ONLINE) for name in UNBALANCED},
    "ideal Oberrhein, 120 s": ("Oberrhein", {"v_max": 1.025, "duration": 120, "method": "masked"}),
}


def span(values: Sequence[float], form: str) -> str:
    return " to ".join(dict.fromkeys(format(it, form) for it in (min(values), max(values))))


def over_the_least(pairs: Sequence[tuple[float, float]]) -> str:
    ratios = [curtailed / least for curtailed, least in pairs if least > NEGLIGIBLE]
    return span(ratios, ".2f") if ratios else "the least is near 0"


def measure(out: Path, seeds: Sequence[int] = SEEDS, only: Sequence[str] = ()) -> Iterator[str]:
    yield header(
        "case",
        "violation removed",
        "curtailed",
        "over the least",
        "late curtailment",
        "late, over the least",
        "late peak, pu",
        "model error half way",
        "stated over true",
        "model error at the end",
    )
    cases = {
        name: (feeder, arguments)
        for name, (feeder, arguments) in chosen(CASES, only).items()
        if SHARED.is_dir() or not ("load" in arguments or feeder in UNBALANCED)
    }
    with ProcessPoolExecutor(2) as pool:
        futures = {
            name: [pool.submit(outcome, feeder, arguments | {"seed": seed}) for seed in seeds]
            for name, (feeder, arguments) in cases.items()
        }
        for name, own in futures.items():
            runs = [it.result() for it in own]
            yield row(
                name,
                span([it.removed for it in runs], ".2%"),
                span([it.curtailed for it in runs], ".2%"),
                over_the_least([(it.curtailed, it.least) for it in runs]),
                span([it.late_curtailed for it in runs], ".2%"),
                over_the_least([(it.late_curtailed, it.late_least) for it in runs]),
                f"{max(it.late_peak for it in runs):.4f}",
                span([it.error_half_way for it in runs], ".1%"),
                span([it.uncertainty_half_way / it.error_half_way for it in runs], ".2f"),
                span([it.error for it in runs], ".1%"),
            )
