"""The ROS 2 nodes. Their topics, parameters and action are public; these modules are not."""
