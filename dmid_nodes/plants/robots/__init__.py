"""Robots that hold an elastic sheet."""
