"""Seeded schedules in which one inverter's sensor, device or clock breaks, over faulty links."""

import random
import tempfile
from pathlib import Path

import numpy as np
from real_plant import Street

from dmid_nodes.protocol.faults import Faults

RECOVERED = "a device broke and came back"
KINDS = ("nan", "zero", "unit", "stuck", "offset", "silent", "trip", "ignoring", "clock", "pause")
LASTS = 70


def outcome_for_devices(seed):
    """Raises AssertionError for a wrong model, a wrong blame, or a team that never recovers."""
    draw = random.Random(seed)
    names = draw.choice(["abcd", "abcde"])
    with tempfile.TemporaryDirectory() as folder:
        street = Street(Path(folder), names, graph=draw.choice(["line", "ring", "star"]), seed=seed)
        street.network.faults = Faults(draw, draw.uniform(0, 0.1), 0, 0.01, draw.uniform(0, 0.2))
        victim, kind = draw.randrange(len(names)), KINDS[seed // 100 % len(KINDS)]
        _break_and_mend(street, victim, kind, draw.choice([0, draw.randrange(500)]))
    return RECOVERED


def _break_and_mend(street, victim, kind, start):
    agent, name = street.agents[victim], street.plan.team.names[victim]
    street.run(start)
    is_learned = street.states == {"learned"}
    agent.pause() if kind == "pause" else street.break_with({"agent": name, "kind": kind})
    street.run(LASTS)
    # A stuck sensor is told by the model, an offset in a calm team, and a clock by its past.
    can_be_told = is_learned if kind in ("stuck", "offset") else kind != "clock" or start > 0
    # Beside the source, a sensor this coarse may hardly move. To be stuck there has no effect.
    can_be_told &= (kind, name) != ("stuck", "a")
    assert street.faults or kind == "pause" or not can_be_told, f"{kind} is not named"
    street.break_with()
    agent.resume()
    if kind == "offset" and not is_learned:
        street.run(20)
        agent.resume()  # As its message asks, where the end of an offset passed for its beginning.

    for _ in range(150):
        street.run(10)
        is_whole = street.states == {"learned"} and np.isfinite(street.model).all()
        if is_whole and not any(stands for *_, stands in street.faults):
            break
    else:
        raise AssertionError(f"hung after {kind}: {street.states}, {street.warnings}")
    assert {it for it, *_ in street.faults} <= {name}, f"{kind}: blamed {street.faults}"
    assert street.error < 0.25, f"{kind}: the model is {street.error:.0%} off"
    assert street.run(60)[-20:].mean(axis=0).max() < 1.0515, f"{kind}: the limit is not held"
