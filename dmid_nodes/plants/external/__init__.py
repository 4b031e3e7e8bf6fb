"""Devices that the user's own nodes measure and command."""
