# Xsens MVN. In its network streamer choose UDP and tick "Motion Tracker Kinematics". See docs/trackers.md.
height: 1.75
source:
  type: mvn
  # host: 0.0.0.0  # Uncomment to hear MVN on another machine. By default only this machine is heard.
  character: 0
