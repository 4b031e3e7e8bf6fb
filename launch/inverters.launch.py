"""Agents control emulated inverters and batteries over SunSpec Modbus. Needs the sunspec extra."""

from pathlib import Path

from launch import LaunchDescription

from dmid_nodes.launching.description import describe_launch


def generate_launch_description() -> LaunchDescription:
    example = Path(__file__).parents[1] / "examples" / "inverters"
    return describe_launch(str(example / "scenario.yaml"), beside=[example / "feeder_node.py"])
