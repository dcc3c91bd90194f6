"""Occupancy maps, as the ROS `map_server` stores them."""
