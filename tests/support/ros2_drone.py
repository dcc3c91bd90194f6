"""A drone in a side wind, in ROS 2's environment. It is yawed by a quarter turn.

For each set-point that it gets, it prints its position and that set-point.
"""

import time

import numpy as np
import rclpy
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry

WIND, LAG = np.array([0, 0.3, 0]), 0.3
place, speed, wanted, last = np.array([0, 0, 1.5]), np.zeros(3), np.zeros(3), [time.monotonic()]


def obey(message):
    wanted[:] = message.twist.linear.x, message.twist.linear.y, message.twist.linear.z
    if message.header.frame_id == "map":
        print(*place, *wanted, flush=True)


def report():
    seconds, last[0] = time.monotonic() - last[0], time.monotonic()
    place[:] += seconds * speed
    speed[:] += -np.expm1(-seconds / LAG) * (wanted + LAG * WIND - speed)
    message = Odometry()
    message.header.frame_id = "map"
    pose, own = message.pose.pose, message.twist.twist.linear
    pose.position.x, pose.position.y, pose.position.z = place.tolist()
    pose.orientation.z = pose.orientation.w = 0.5**0.5
    own.x, own.y, own.z = (speed[[1, 0, 2]] * [1, -1, 1]).tolist()
    odometry.publish(message)


rclpy.init()
node = rclpy.create_node("drone")
odometry = node.create_publisher(Odometry, "odom", 1)
node.create_subscription(TwistStamped, "cmd_vel", obey, 10)
node.create_timer(0.01, report)
rclpy.spin(node)
