"""A village for one day: PV, batteries and chargers share one small transformer."""

from launch import LaunchDescription

from dmid_nodes.launching.description import describe_launch


def generate_launch_description() -> LaunchDescription:
    return describe_launch("village")
