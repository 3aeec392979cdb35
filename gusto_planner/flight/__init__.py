"""What the node does, without ROS and with time as an argument. Start at `autopilot`."""
