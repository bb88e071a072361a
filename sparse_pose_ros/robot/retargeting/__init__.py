"""From a wearer's pose to a robot's joints by inverse kinematics: one quadratic programme per step."""
