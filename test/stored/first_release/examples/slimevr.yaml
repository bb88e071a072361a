# Six SlimeVR trackers. Close the SlimeVR server first: this takes its place. See docs/trackers.md.
height: 1.75
source:
  type: slimevr
  # host: 0.0.0.0  # Uncomment to hear trackers on Wi-Fi. By default only this machine is heard.
sensors:
  # Your trackers' ids are on /diagnostics. /1 is a tracker's extension.
  pelvis: {id: "02:00:00:00:00:01"}
  head: {id: "02:00:00:00:00:02"}
  left_forearm: {id: "02:00:00:00:00:03"}
  right_forearm: {id: "02:00:00:00:00:04"}
  left_shank: {id: "02:00:00:00:00:05"}
  right_shank: {id: "02:00:00:00:00:06"}
