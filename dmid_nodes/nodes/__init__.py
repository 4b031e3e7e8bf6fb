"""The rclpy shells. `AgentNode` puts one agent into your own executor: docs/extending.md."""

from typing import Any

__all__ = ["AgentNode"]


def __getattr__(name: str) -> Any:
    """`dmid_node` imports this file first, and must set its signals before ROS loads."""
    if name in __all__:
        from dmid_nodes.nodes.embedded import AgentNode

        return AgentNode
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
