"""Your own logs, feeder or devices: give the scenario with file:=..."""

from launch import LaunchDescription

from dmid_nodes.launching.description import describe_launch


def generate_launch_description() -> LaunchDescription:
    return describe_launch()
