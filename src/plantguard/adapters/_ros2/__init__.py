"""The ROS 2 gateway, behind `plantguard ros2`."""
