"""Inverters, batteries and meters that speak SunSpec over Modbus TCP. See docs/sunspec.md."""
