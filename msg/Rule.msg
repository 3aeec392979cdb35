# A rule, as in the constraints of a problem file.
uint8 FACE_FORWARD=0                # the axis stays within the angle of the velocity
uint8 POINT_ALONG=1                 # of the direction `vector`
uint8 POINT_AT=2                    # of the way to the point `vector`
uint8 PASSIVE_SAFETY=3              # every free drift keeps out of a ball about the point `vector`
uint8 PLUME=4                       # no exhaust points within the angle of the point `vector`

uint8 type
float64 angle                       # radians; for FACE_FORWARD, 0 means 0.35
geometry_msgs/Vector3 axis          # in the body frame; zero means x
geometry_msgs/Vector3 vector        # in the planning frame
bool away                           # point at least the angle away instead
float64 radius                      # PASSIVE_SAFETY: metres, of the ball
float64 horizon                     # PASSIVE_SAFETY: seconds of drift
float64 range                       # PLUME: metres from the point within which it holds
