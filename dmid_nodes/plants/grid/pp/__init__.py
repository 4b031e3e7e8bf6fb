"""Feeders on pandapower."""
