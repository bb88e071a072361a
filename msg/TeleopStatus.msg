# Published at every change, and four times a second. An older one is from a node that has stopped.
std_msgs/Header header

uint8 DISENGAGED=0         # nothing is commanded
uint8 BRAKING=1            # disengaged, and not yet at rest
uint8 HOLDING=2            # engaged, but no limb follows
uint8 PARTLY_FOLLOWING=3   # some joints follow, and others do not
uint8 RAMPING=4            # blending from rest into following
uint8 FOLLOWING=5
uint8 state

string message             # the state and its cause, in words
LimbStatus[] limbs
float64 speed_scaling      # the robot's own speed slider, from 0 to 1
string[] warnings          # settings that have no effect, and what cannot be checked
