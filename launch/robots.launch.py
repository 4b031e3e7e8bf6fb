"""Robots identify the elastic sheet that they hold, then bring it to a target shape."""

from launch import LaunchDescription

from dmid_nodes.launching.description import describe_launch


def generate_launch_description() -> LaunchDescription:
    return describe_launch("robots")
