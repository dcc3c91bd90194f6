"""A simulated wheeled robot: a plain ROS 2 node that knows nothing of the gateway.

It follows cmd_vel exactly, stops if none comes for half a second, and publishes odom at 50 Hz.
SIGUSR1 switches its odometry off and on, and SIGUSR2 resets that to zero.
"""

import argparse
import cmath
import math
import signal
import time

import rclpy
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Header

TIMEOUT = 0.5


class Robot:
    def __init__(self, options: argparse.Namespace) -> None:
        self.options, self.speaking = options, True
        self.place, self.heading = complex(*options.start[:2]), options.start[2]
        self.speed = self.turn = 0.0
        self.started, self.zero = time.monotonic(), 0j
        self.moved = self.commanded = self.shown = self.now()
        self.node = rclpy.create_node("robot", namespace=options.namespace)
        self.odometry = self.node.create_publisher(Odometry, "odom", 1)
        kind = TwistStamped if options.stamped else Twist
        self.node.create_subscription(kind, "cmd_vel", self.obey, 10)
        self.node.create_timer(0.02, self.report)
        if options.clock:
            clock = self.node.create_publisher(Clock, "/clock", 1)
            self.node.create_timer(
                0.002, lambda: clock.publish(Clock(clock=Time(seconds=self.now()).to_msg()))
            )

    def now(self) -> float:
        rate = self.options.clock
        return rate * (time.monotonic() - self.started) if rate else time.monotonic()

    def move(self) -> float:
        """Along an arc, up to now."""
        now = self.now()
        seconds, self.moved = now - self.moved, now
        half = self.turn * seconds / 2
        chord = self.speed * seconds * (math.sin(half) / half if half else 1)
        self.place += cmath.rect(chord, self.heading + half)
        self.heading += 2 * half
        return now

    def obey(self, message: Twist | TwistStamped) -> None:
        twist, self.commanded = getattr(message, "twist", message), self.move()
        self.speed, self.turn = twist.linear.x, twist.angular.z
        if self.options.trace:
            stamp = getattr(message, "header", Header()).stamp
            where = self.moved, self.place.real, self.place.imag
            print(*where, self.speed, self.turn, stamp.sec + stamp.nanosec / 1e9, flush=True)

    def report(self) -> None:
        if (now := self.move()) - self.commanded > TIMEOUT:
            self.speed = self.turn = 0.0
        if not self.options.trace and now - self.shown > 1:
            self.shown = now
            print(f"robot: x = {self.place.real:.2f} m, at {self.speed:.2f} m/s", flush=True)
        message = Odometry()
        message.header.frame_id, message.child_frame_id = "odom", "base_link"
        message.header.stamp = self.node.get_clock().now().to_msg()
        pose, twist = message.pose.pose, message.twist.twist
        place = self.place - self.zero
        pose.position.x, pose.position.y = place.real, place.imag
        pose.orientation.z = math.sin(self.heading / 2)
        pose.orientation.w = math.cos(self.heading / 2)
        twist.linear.x, twist.angular.z = self.speed, self.turn
        if self.speaking:
            self.odometry.publish(message)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--start", type=float, nargs=3, default=[0.0] * 3, help="x, y and heading")
parser.add_argument("--namespace", default="")
parser.add_argument("--stamped", action="store_true", help="take TwistStamped")
parser.add_argument("--clock", type=float, help="publish /clock, at this share of real time")
parser.add_argument("--trace", action="store_true", help="print t, x, y and each command and stamp")
rclpy.init()
robot = Robot(parser.parse_args())
signal.signal(signal.SIGUSR1, lambda *_: setattr(robot, "speaking", not robot.speaking))
signal.signal(signal.SIGUSR2, lambda *_: setattr(robot, "zero", robot.place))
try:
    rclpy.spin(robot.node)
except (KeyboardInterrupt, Exception) as error:
    # A signal may end the context in the middle of a callback, whose publishing then fails.
    if rclpy.ok() and not isinstance(error, KeyboardInterrupt):
        raise
