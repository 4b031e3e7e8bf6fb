"""A robot's hand, or any device with `limit`: it moves gently, and stays where it is left."""

from dmid_nodes.devices.generic import Generic


class Gripper(Generic):
    # What it holds may tear, and a model that was learned at one place holds only near it.
    fastest = 0.05
