"""The paper's five-agent example: a random linear system, identified over a ring."""

from launch import LaunchDescription

from dmid_nodes.launching.description import describe_launch


def generate_launch_description() -> LaunchDescription:
    return describe_launch("small")
