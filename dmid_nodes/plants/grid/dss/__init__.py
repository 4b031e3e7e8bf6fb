"""Feeders on OpenDSS."""
