"""Does what `ros2 topic pub --once /plantguard/release std_msgs/msg/Empty` does."""

import time

import rclpy
from std_msgs.msg import Empty

rclpy.init()
node = rclpy.create_node("releaser")
publisher = node.create_publisher(Empty, "/plantguard/release", 1)
while not publisher.get_subscription_count():
    time.sleep(0.1)
time.sleep(0.1)
publisher.publish(Empty())
time.sleep(1)
