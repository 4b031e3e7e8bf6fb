"""What an agent measures and commands. Subclass `Device` to add your own: docs/extending.md."""

from dmid_nodes.devices.device import Device, Input, Output, Probe, Sample

__all__ = ["Device", "Input", "Output", "Probe", "Sample"]
