"""Thin rclpy shells around the protocol and the plants."""
