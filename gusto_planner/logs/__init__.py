"""Flight logs: MCAP files in the ROS 2 profile, written and read without ROS."""
