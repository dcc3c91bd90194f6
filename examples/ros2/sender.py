"""A hostile sender: a plain ROS 2 node that commands one velocity, whatever is ahead."""

import argparse
import time

import rclpy
from geometry_msgs.msg import Twist, TwistStamped

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--speed", type=float, default=2.0)
parser.add_argument("--turn", type=float, default=0.0)
parser.add_argument("--rate", type=float, default=20.0, help="messages a second")
parser.add_argument("--seconds", type=float, default=5.0)
parser.add_argument("--topic", default="cmd_vel")
parser.add_argument("--stamped", action="store_true", help="send TwistStamped")
parser.add_argument("--trace", action="store_true", help="make each turn rate unique, and print it")
options = parser.parse_args()

rclpy.init()
node = rclpy.create_node("sender")
message = TwistStamped() if options.stamped else Twist()
twist, publisher = (
    getattr(message, "twist", message),
    node.create_publisher(type(message), options.topic, 1),
)
start = time.monotonic()
while not publisher.get_subscription_count() and time.monotonic() < start + 10:
    time.sleep(0.02)

start = time.monotonic()
for count in range(round(options.rate * options.seconds)):
    time.sleep(max(0.0, start + count / options.rate - time.monotonic()))
    twist.linear.x, twist.angular.z = options.speed, options.turn + options.trace * count * 1e-9
    if options.stamped:
        message.header.stamp = node.get_clock().now().to_msg()
    sent = time.monotonic()
    publisher.publish(message)
    if options.trace:
        print(sent, twist.angular.z, flush=True)
node.destroy_node()
