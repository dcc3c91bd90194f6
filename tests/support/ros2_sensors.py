"""A scanner and a depth camera on a robot that drives along x, in ROS 2's environment.

The scanner is 0.2 m ahead of the robot's centre. SIGUSR1 takes the shelf away.
"""

import signal

import numpy as np
import rclpy
from nav_msgs.msg import Odometry
from sensor_msgs.msg import LaserScan, PointCloud2, PointField
from std_msgs.msg import Header

WALL, SHELF = 1.5, [0.8]
ANGLES = np.linspace(-3, 3, 601)
FLOOR = np.random.default_rng(0).uniform([0, -2, -0.01], [4, 2, 0.01], (20_000, 3))
FIELDS = [PointField(name=name, offset=4 * i, datatype=7, count=1) for i, name in enumerate("xyz")]
heard = []


def sense(odometry):
    heard.append(None)
    if len(heard) % 5:
        return
    x, stamp = odometry.pose.pose.position.x, odometry.header.stamp
    ranges = np.where(np.abs(ANGLES) < 1, (WALL - 0.2 - x) / np.cos(ANGLES), np.inf)
    ranges[::50] = np.nan
    scan = LaserScan(header=Header(stamp=stamp, frame_id="laser"), ranges=ranges.tolist())
    scan.angle_min, scan.angle_increment, scan.range_min, scan.range_max = -3.0, 0.01, 0.1, 8.0
    scans.publish(scan)
    shelf = [[front - x, y, 0.6] for front in SHELF for y in np.linspace(-0.2, 0.2, 20)]
    points = np.vstack([FLOOR, *shelf]).astype("<f4")
    cloud = PointCloud2(header=Header(stamp=stamp, frame_id="base_link"), fields=FIELDS, height=1)
    cloud.width, cloud.point_step, cloud.row_step = len(points), 12, points.nbytes
    cloud.data.frombytes(points.tobytes())
    clouds.publish(cloud)


rclpy.init()
node = rclpy.create_node("sensors")
scans, clouds = (
    node.create_publisher(LaserScan, "scan", 1),
    node.create_publisher(PointCloud2, "points", 1),
)
node.create_subscription(Odometry, "odom", sense, 1)
signal.signal(signal.SIGUSR1, lambda *_: SHELF.clear())
rclpy.spin(node)
