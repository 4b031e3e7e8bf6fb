"""A feeder with PV inverters."""
