# One thing that happened to a goal or to the robot.

# News of a goal or of the robot
uint8 ACCEPTED=1            # the goal is well formed, and is being planned
uint8 FLYING=2              # its first plan is being flown
uint8 REPLANNED=3
uint8 BLOCKED=4             # the path is not clear: braking, and trying again
uint8 PUSHED=5              # the robot is off its path
uint8 EVADING=6             # a moving obstacle is heading for the place that is held
uint8 COLLISION_RISK=7      # no way to stop keeps the clearance: flying the best one
uint8 HOLDING=8             # odometry is back, or has begun to come
uint8 INPUT_REJECTED=9      # a sensor, a marker or a map is not to be believed
uint8 WAITING=10            # for another robot of the fleet
uint8 GIVING_WAY=11         # flying to a place out of its way
uint8 FLEET_FAULT=12        # a robot of the fleet is silent, or its messages cannot be used
uint8 POSE_RESET=13         # the localiser has stepped: the robot stays, and plans anew
uint8 BODY_CHANGED=14       # a thruster has failed, or the mass is not as it was told
uint8 WAYPOINT_REACHED=15   # passed or, with a dwell or a look_at, settled at

# How a goal ends
uint8 ARRIVED=20
uint8 PLANNED=21            # the answer to a plan-only goal
uint8 PREEMPTED=22
uint8 CANCELLED=23
uint8 STOPPED=24
uint8 NOT_SETTLED=25        # the plan was flown, but the robot stays outside the tolerances

# Why a goal is refused or given up
uint8 INVALID_GOAL=40
uint8 NO_ODOMETRY=41
uint8 START_IN_COLLISION=42
uint8 GOAL_IN_COLLISION=43
uint8 INFEASIBLE=44
uint8 NOT_CONVERGED=45
uint8 TIMEOUT=46
uint8 PLANNER_ERROR=47
uint8 ODOMETRY_LOST=48
uint8 TIME_JUMPED=49
uint8 THRUST_FAULT=50       # thrust made the error worse, and is cut until rearm is called
uint8 NOT_FOLLOWED=51       # no wrench is sent, and nothing else flies the plans
uint8 DEADLOCK=52           # robots of the fleet block each other for good
uint8 NO_PROGRESS=53        # the robot has got nowhere new for goal_patience seconds

std_msgs/Header header
uint8 code
string name                 # the code in words, such as "goal_in_collision"
string message
uint64 goal_id              # goals count from 1; 0 if this is about no goal
bool finished               # true exactly once for each goal: this is its outcome
float64 planning_seconds    # the wall time of the goal's latest solve
int32 waypoint -1           # with WAYPOINT_REACHED, its index in the goal
