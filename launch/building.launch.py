"""Six flats in a cold spell: their heaters share a connection that cannot feed all at once."""

from launch import LaunchDescription

from dmid_nodes.launching.description import describe_launch


def generate_launch_description() -> LaunchDescription:
    return describe_launch("building")
