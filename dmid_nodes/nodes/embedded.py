"""One agent in a process of the user's."""

from __future__ import annotations

from os import PathLike

from rclpy.context import Context

from dmid_nodes.errors import InputError
from dmid_nodes.nodes.agent import MemberNode
from dmid_nodes.nodes.setup import Setup
from dmid_nodes.nodes.spin import start_ticking
from dmid_nodes.plants.catalogue import KINDS
from dmid_nodes.scenario.plan import make_plan
from dmid_nodes.scenario.prepare import prepare
from dmid_nodes.settings import as_texts


class AgentNode(MemberNode):
    """One agent of a scenario, as an rclpy node for your own executor.

    It joins the other agents as `dmid run SCENARIO agents:=AGENT` would, wherever they run. It
    writes its model and its checkpoint, but no report.

    Args:
        scenario: The team's YAML file.
        agent: The agent's name in it.
        context: Is passed to rclpy.
        **arguments: The arguments of `dmid run`.

    Raises:
        InputError: The scenario or an argument is bad.

    Examples:
        >>> agent = AgentNode("site.yaml", "kitchen", out="out/kitchen")  # doctest: +SKIP
        >>> executor.add_node(agent)  # doctest: +SKIP
    """

    def __init__(
        self,
        scenario: str | PathLike[str],
        agent: str,
        *,
        context: Context | None = None,
        **arguments: object,
    ) -> None:
        for name in arguments.keys() & {"agents", "transport", "processes", "discovery", "peers"}:
            raise InputError(f"{name} means nothing for a node in your own process.")
        texts = as_texts(arguments) | {"agents": agent, "transport": "ros"}
        plan = make_plan(KINDS, str(scenario), texts)
        if len(plan.devices) != 1 or plan.runs_plant:
            raise InputError(f"'{agent}' is not one agent.")
        notes, (name,) = prepare(plan), plan.devices
        own = plan.team.namespaces[plan.team.names.index(name)]
        super().__init__(Setup.of(plan.settings), own, context)
        for note in notes:
            self.get_logger().warning(note)
        start_ticking([self])

    @property
    def state(self) -> str:
        """The state of its learning, as on /diagnostics."""
        return self._agent.progress().values.get("state", "off")

    @property
    def done(self) -> bool:
        """Whether `duration` is over, or its log is fitted. It still answers its neighbours."""
        return self._agent.done

    def destroy_node(self) -> None:
        """Sends the device its fallback, and writes the agent's last results."""
        self.close()
        super().destroy_node()
