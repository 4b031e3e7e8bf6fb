"""Distributed feedback controllers. NumPy only."""
