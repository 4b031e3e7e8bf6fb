"""Distributed least squares for Y = sum_i X_i U_i, usable with NumPy arrays and no ROS."""

from dmid_nodes.identification.features import Features
from dmid_nodes.identification.solve import Identification, identify

__all__ = ["Features", "Identification", "identify"]
