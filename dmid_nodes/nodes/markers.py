"""Draws a simulated plant for RViz, on /markers."""

from __future__ import annotations

from geometry_msgs.msg import Point
from rclpy.node import Node
from visualization_msgs.msg import Marker, MarkerArray

from dmid_nodes.drivers.link import QOS
from dmid_nodes.scenario.plant import Shape, Simulator

PERIOD = 0.1


class Markers:
    def __init__(self, node: Node, simulator: Simulator) -> None:
        self._simulator = simulator
        self._publisher = node.create_publisher(MarkerArray, "markers", QOS)
        self._drawn_at = -PERIOD

    def publish(self, now: float) -> None:
        if now - self._drawn_at < PERIOD or not self._publisher.get_subscription_count():
            return
        self._drawn_at = now
        self._publisher.publish(MarkerArray(markers=list(map(_marker, self._simulator.shapes()))))


def _marker(shape: Shape) -> Marker:
    marker = Marker(ns=shape.name, type=getattr(Marker, shape.marker_type))
    marker.header.frame_id = "world"
    marker.points = [Point(x=x, y=y) for x, y in shape.points.reshape(-1, 2).tolist()]
    marker.scale.x = marker.scale.y = marker.scale.z = shape.size
    marker.color.r, marker.color.g, marker.color.b, marker.color.a = (*shape.colour, 1.0)
    return marker
