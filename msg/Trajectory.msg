# A verified flight. It replaces earlier ones from header.stamp on, and its last pose is then held.
std_msgs/Header header
uint64 goal_id              # as in Status; 0 if it serves no goal
bool braking                # a way to stop or to dodge, as against a plan
TrajectoryPoint[] points
