"""A run's privacy in one line. docs/privacy.md has the whole account."""

from dmid_nodes.settings import Settings

OPEN_LINKS = (
    "The links between agents are open: any ROS participant can read and forge their messages. "
    "dmid keygen SCENARIO pins a key for every agent, which seals them."
)
# Up to this many samples between fits, their differences single out samples of the residual.
QUICK_REFRESH = 8


def privacy_line(
    settings: Settings, agents: int, *, fitted: bool, controlled: bool, sealed: bool
) -> str:
    if not fitted:
        text = "No identification messages were sent."
    elif not settings.mask:
        text = "None: z shows each agent's outputs and the span of its inputs."
    elif agents == 2:
        text = "Weak: with two agents, each can work out the other's part of the sum."
    elif settings.method == "masked":
        text = "No one agent or listener sees a waveform; one agent learns second-order statistics."
        if settings.control == "online" and settings.refresh <= QUICK_REFRESH:
            text = "Fits this close together show the solver the size of each sample's residual."
    else:
        text = (
            "z shows the span of each agent's inputs, part of its model, and whatever of its "
            "outputs the model does not explain."
        )
    text += " Duals show the outputs under control." * controlled
    if sealed:
        return f"{text} The links are sealed, so only agents learn anything."
    return text + " The links are open." * settings.spans_hosts
