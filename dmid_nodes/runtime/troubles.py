"""What a device's loop cannot achieve, in words."""

from __future__ import annotations

from collections.abc import Iterator
from math import ceil

from dmid_nodes.control.loop import Loop
from dmid_nodes.control.rounding import FEW_SETTINGS
from dmid_nodes.protocol.seat import Seat
from dmid_nodes.settings import MOST_PROBING

LATE = 2.0
"""In samples."""
IS_LATE = (
    "Duals or devices are later than the loop was tuned for, so it is gentler until the team has "
    "tuned again, and may swing. Check the network and the load on the hosts."
)
OR_A_WRONG_MODEL = " If it should be within reach, check the controller, or learn the model anew."
ON_AVERAGE = (
    "So it may switch in every sample, and the limits and targets that it moves are met only on "
    "average."
)
TOO_WEAK = " The inputs may be too weak for that."
MAY_BE_WRONG = " If the plant has changed, or is slower than settling says, learn it anew."


def control_troubles(loop: Loop, seat: Seat) -> list[str]:
    name, troubles = seat.member.name, [loop.fault] if loop.fault else []
    if seat.settings.read_only:
        return troubles
    if loop.controller.is_helpless and loop.guidance.unseen:
        troubles.append(f"{name} is beyond a limit, and the team has yet to learn how to move it.")
    elif loop.controller.is_helpless:
        troubles.append(f"The limits cannot all be met: {name} stays beyond one.")
    elif loop.controller._overrules:
        troubles.append(f"The limits cannot all be met: that of {name} pulls against another.")
    # An output that swings between bounds may also be off its target on average.
    swings = [
        k for k in loop.swings.places if loop.swings.means[k] > 2 * abs(loop.shortfall.means[k])
    ]
    for place in loop.shortfall.places if loop.guidance.model else ():
        if place not in swings:
            output = loop.device.outputs[place].name
            text = f"The targets cannot all be met: {name}/{output} stays away from its target."
            troubles.append(text if seat.settings.settling else text + OR_A_WRONG_MODEL)
    if seat.settings.settling and loop.guidance.model:
        causes = TOO_WEAK + MAY_BE_WRONG
        troubles = [it + causes if "all be met" in it else it for it in troubles]
        model = loop.guidance.model
        of_one_count = abs(model.block[model.own]) @ loop.rounding.sizes
        unexplained = [k for k in loop.swings.places if loop.swings.means[k] > of_one_count[k]]
        for place in () if troubles else unexplained:
            output = loop.device.outputs[place].name
            troubles.append(f"{name}/{output} does not settle where it should.{MAY_BE_WRONG}")
        troubles += [IS_LATE] * (loop.overdue > LATE)
    for row in loop.unmetered:
        troubles.append(
            f"There is no reading of {seat.team.output_labels[row]}, so the devices behind that "
            "meter keep to cautious shares of its limit. Restore the meter."
        )
    if loop.guidance.needs_rule:
        troubles += _coarse_inputs(loop, seat)
    return troubles


def _coarse_inputs(loop: Loop, seat: Seat) -> Iterator[str]:
    name = seat.member.name
    for place, counts in loop.rounding.counts.items():
        own, needed = loop.device.inputs[place], loop.too_coarse.get(place)
        settings = counts.settings(own.range)
        about = f"{name}/{own.name} takes whole counts, and its range holds {settings} of them."
        if needed is None:
            if settings <= FEW_SETTINGS:
                yield f"{about} {ON_AVERAGE}"
        elif needed > MOST_PROBING:
            yield f"{about} That is too few to learn it. Check the scale of its command."
        else:
            argument = "max_probing" if seat.settings.chooses("probing") else "probing"
            yield f"{about} To learn it, set {argument} to {ceil(100 * needed) / 100} or more."
