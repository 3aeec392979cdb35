builtin_interfaces/Duration time_from_start
geometry_msgs/Pose pose
geometry_msgs/Twist twist           # both parts in the trajectory's frame
geometry_msgs/Accel acceleration    # both parts in the trajectory's frame
geometry_msgs/Wrench wrench         # feed-forward, in the body frame
