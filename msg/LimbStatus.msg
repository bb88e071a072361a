string name           # torso, head, left_arm, right_arm, left_leg or right_leg: the wearer's limb
string[] joints       # the robot's joints that follow it
bool following        # true while it ramps, too
string reason         # why it does not follow; empty if it does
