"""Runs the protocol: its files, and the transports that carry its messages."""
