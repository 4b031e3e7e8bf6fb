"""Control from the learned model. Subclass `Controller` to try your own: docs/extending.md."""

from dmid_nodes.control.controller import Controller, TeamModel
from dmid_nodes.identification.coupling import Coupling

__all__ = ["Controller", "Coupling", "TeamModel"]
