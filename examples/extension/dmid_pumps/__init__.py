"""Pumps on one water main."""
