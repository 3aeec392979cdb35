# What the robot does at one waypoint. With all fields zero it only passes through.
float64 dwell                       # seconds for which it rests there
bool use_look_at
geometry_msgs/Point look_at         # body x points at this place, in the waypoint's frame
float64 min_distance                # with max_distance above 0, the waypoint's position is not used:
float64 max_distance                # the planner picks a viewpoint so many metres from look_at
