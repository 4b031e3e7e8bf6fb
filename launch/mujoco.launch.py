"""Four grippers learn an elastic sheet that MuJoCo simulates, and shape it. Needs mujoco."""

from pathlib import Path

from launch import LaunchDescription

from dmid_nodes.launching.description import describe_launch


def generate_launch_description() -> LaunchDescription:
    example = Path(__file__).parents[1] / "examples" / "mujoco"
    return describe_launch(str(example / "scenario.yaml"), beside=[example / "sheet_node.py"])
