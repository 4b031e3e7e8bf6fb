"""Draws the sheet for RViz, on /markers."""

from __future__ import annotations

import numpy as np
from geometry_msgs.msg import Point
from rclpy.node import Node
from visualization_msgs.msg import Marker, MarkerArray

from dmid_nodes.nodes.base import QOS
from dmid_nodes.plants.sheet import Sheet

PERIOD = 0.1


class SheetMarkers:
    def __init__(self, node: Node, sheet: Sheet) -> None:
        self._sheet = sheet
        self._publisher = node.create_publisher(MarkerArray, "markers", QOS)
        self._drawn_at = -PERIOD

    def publish(self, now: float) -> None:
        if now - self._drawn_at < PERIOD or not self._publisher.get_subscription_count():
            return
        self._drawn_at = now
        sheet, points = self._sheet, self._sheet.points
        markers = [
            _marker("sheet", Marker.LINE_LIST, points[sheet.springs], 0.008, (0.7, 0.7, 0.7)),
            _marker("robots", Marker.CUBE_LIST, points[sheet.grips], 0.12, (0.0, 0.45, 0.7)),
            _marker("markers", Marker.SPHERE_LIST, points[sheet.markers], 0.06, (0.84, 0.37, 0.0)),
            _marker("targets", Marker.SPHERE_LIST, sheet.target, 0.04, (0.0, 0.62, 0.45)),
        ]
        self._publisher.publish(MarkerArray(markers=markers))


def _marker(
    name: str, kind: int, points: np.ndarray, size: float, colour: tuple[float, float, float]
) -> Marker:
    marker = Marker(ns=name, type=kind)
    marker.header.frame_id = "world"
    marker.points = [Point(x=x, y=y) for x, y in points.reshape(-1, 2).tolist()]
    marker.scale.x = marker.scale.y = marker.scale.z = size
    marker.color.r, marker.color.g, marker.color.b, marker.color.a = (*colour, 1.0)
    return marker
