"""Each method's privacy in one line. docs/privacy.md has the whole account."""

from dmid_nodes.settings import Settings


def privacy_line(settings: Settings, agents: int, *, fitted: bool, controlled: bool) -> str:
    if not fitted:
        text = "No identification messages were sent."
    elif not settings.mask:
        text = "None: z shows each agent's outputs and the span of its inputs."
    elif agents == 2:
        text = "Weak: with two agents, each can work out the other's part of the sum."
    elif settings.method == "masked":
        text = "Only masked sums travel; one agent learns the span of all inputs, unlabelled."
    else:
        text = (
            "Outputs are masked, but z shows the span of each agent's inputs and part of its model."
        )
    return f"{text} Duals show the outputs under control." if controlled else text
