"""What a device's loop cannot achieve, in words."""

from __future__ import annotations

from math import ceil, inf

from dmid_nodes.control.loop import Loop
from dmid_nodes.protocol.seat import Seat

LATE = 2.0
"""In samples."""
IS_LATE = (
    "Duals or devices are later than the loop was tuned for, so it is gentler until the team has "
    "tuned again, and may swing. Check the network and the load on the hosts."
)
OR_A_WRONG_MODEL = " If it should be within reach, check the controller, or learn the model anew."
TOO_WEAK = " The inputs may be too weak for that."
MAY_BE_WRONG = " If the plant has changed, or is slower than settling says, learn it anew."


def control_troubles(loop: Loop, seat: Seat) -> list[str]:
    name, troubles = seat.member.name, [loop.fault] if loop.fault else []
    if seat.settings.read_only:
        return troubles
    for place, least in loop.too_coarse.items():
        troubles.append(_too_coarse(f"{name}/{loop.device.inputs[place].name}", least))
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
        for place in () if troubles else loop.swings.places:
            output = loop.device.outputs[place].name
            troubles.append(f"{name}/{output} does not settle where it should.{MAY_BE_WRONG}")
        troubles += [IS_LATE] * (loop.overdue > LATE)
    for row in loop.unmetered:
        troubles.append(
            f"There is no reading of {seat.team.output_labels[row]}, so the devices behind that "
            "meter keep to cautious shares of its limit. Restore the meter."
        )
    return troubles


def _too_coarse(label: str, least_probing: float) -> str:
    if least_probing == inf:
        return (
            f"{label} is commanded in whole counts, and its range holds fewer than two. "
            "Check the scale of its command."
        )
    return (
        f"{label} cannot be learned: it is commanded in whole counts, so its probing must be "
        f"{ceil(100 * least_probing)}% of its rating. Check the scale of its command, or allow "
        "that with max_probing or a larger rating."
    )
