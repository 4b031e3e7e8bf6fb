"""The paper's feeder study: 18 PV agents identify the IEEE 37 feeder and regulate it."""

from launch import LaunchDescription

from dmid_nodes.launching.description import describe_launch


def generate_launch_description() -> LaunchDescription:
    return describe_launch("ieee37")
