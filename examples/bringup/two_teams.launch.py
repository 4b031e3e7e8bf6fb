"""Two teams inside a bringup of your own, which lives on when they have finished."""

import sys

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node, PushRosNamespace, SetParameter
from launch_ros.substitutions import FindPackageShare

SHARE = FindPackageShare("dmid_nodes")


def team(namespace: str, robots: int) -> GroupAction:
    file = PathJoinSubstitution([SHARE, "launch", "robots.launch.py"])
    return GroupAction(
        [
            PushRosNamespace(namespace),
            SetParameter("duration", 100),
            IncludeLaunchDescription(file, launch_arguments={"robots": str(robots)}.items()),
        ],
        # The team sees these launch arguments, and none of this file's own.
        forwarding=False,
        launch_configurations={
            "out": PathJoinSubstitution([LaunchConfiguration("results"), namespace])
        },
    )


def generate_launch_description() -> LaunchDescription:
    script = PathJoinSubstitution([SHARE, "examples", "external", "plant_node.py"])
    own = Node(executable=sys.executable, exec_name="own_node", arguments=[script])
    results = DeclareLaunchArgument("results", default_value="out/two_teams")
    return LaunchDescription([results, own, team("left", 3), team("right", 4)])
