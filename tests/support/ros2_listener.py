"""Prints the diagnostics, odometry and markers that rclpy receives, in ROS 2's environment."""

import json

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from visualization_msgs.msg import MarkerArray


def show(message):
    for status in message.status:
        values = {pair.key: pair.value for pair in status.values}
        print(json.dumps([status.name, status.level[0], status.message, values]), flush=True)


def locate(message):
    print(json.dumps(["odom", message.pose.pose.position.x]), flush=True)


def draw(message):
    for marker in message.markers:
        points = [[point.x, point.y] for point in marker.points]
        print(json.dumps([marker.ns, marker.header.frame_id, marker.text, points]), flush=True)


rclpy.init()
node = rclpy.create_node("listener")
node.create_subscription(DiagnosticArray, "diagnostics", show, 10)
node.create_subscription(Odometry, "odom", locate, 1)
for topic in ("fence", "markers"):
    node.create_subscription(MarkerArray, f"plantguard/{topic}", draw, 10)
rclpy.spin(node)
