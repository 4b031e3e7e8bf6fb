"""Control from the learned model. Subclass `Controller` to try your own: docs/extending.md."""

from dmid_nodes.control.controller import Controller, TeamModel

__all__ = ["Controller", "TeamModel"]
