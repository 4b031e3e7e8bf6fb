"""Agents that share one physical system learn how their inputs move it, and control it."""

from importlib import import_module
from typing import Any

__all__ = ["Run", "run"]


def __getattr__(name: str) -> Any:
    """Every process imports this file first, and must set its threads before NumPy loads."""
    if name in __all__:
        return getattr(import_module("dmid_nodes.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
