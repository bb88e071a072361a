# Every parameter of the package's nodes. Nodes declare and validate them from this file, and the launch
# files offer them as arguments. A default's type is the parameter's. All but `estimator` are read-only.

config:
  nodes: [imu_source, calibrator, estimator]
  default: ""
  description: The set-up YAML, which says which sensor is where and how it departs from REP-145.
height:
  nodes: [imu_source, estimator, body_publisher]
  default: 1.75
  range: [0.5, 2.6]
  description: The wearer's height in metres.
frame_prefix:
  nodes: [imu_source, calibrator, estimator, body_publisher, example_robot, scene]
  default: ""
  description: Put in front of every frame and link name. The launch files default to "<namespace>/".

source:
  nodes: [imu_source]
  default: ""
  description: A source plugin. Empty means the recording, else the set-up's source.type, else the simulation.
recording:
  nodes: [imu_source]
  default: ""
  description: A file or folder to replay.
loop:
  nodes: [imu_source]
  default: false
  description: Replay the recording again and again.
sensors:
  nodes: [imu_source]
  default: ""
  description: The simulated wearer's sensors, with commas between, or all. Empty means those that the estimator usually takes.
orientation_only:
  nodes: [imu_source]
  default: false
  description: The simulated sensors give an orientation and nothing else.
wait_for_calibrator:
  nodes: [imu_source]
  default: false
  description: Start a recording or simulation once the calibrator listens, rather than once anything does.

calibration_pose:
  nodes: [imu_source, calibrator]
  default: auto
  choices: [auto, t, n, none]
  description: The still pose, t with arms out or n with arms hanging. auto tells which; none is for data already on the bones.
pelvis_outward:
  nodes: [imu_source, calibrator]
  default: +z
  choices: [+x, -x, +y, -y, +z, -z]
  description: The pelvis sensor's axis that points backward, away from the body.
two_poses:
  nodes: [imu_source, calibrator]
  default: false
  description: Follow the pose with a bow, so that sensors need no common heading or known mounting.
countdown:
  nodes: [imu_source, calibrator]
  default: 0.0
  range: [0.0, 60.0]
  description: Seconds between the prompt for a pose and measuring it. Above zero, calibration is guided.
calibration_file:
  nodes: [calibrator]
  default: ""
  description: Where each calibration is saved, and loaded from at start if the file exists.
record:
  nodes: [calibrator]
  default: ""
  description: A new CSV file to record the incoming samples to.

estimator:
  nodes: [estimator]
  default: stream
  writable: true
  description: A plugin's name, module:Class or a model file, with any options after commas.

viewer_port:
  nodes: [viewer]
  default: 8080
  range: [0, 65535]
  description: The browser view's port on loopback; if it is busy, the next free one.
smpl:
  nodes: [viewer]
  default: ""
  description: An SMPL model file (.npz), whose mesh is drawn in place of the mannequin.
robot_description_topic:
  nodes: [viewer, scene]
  default: ""
  description: A robot's URDF, to draw that robot beside the person.
robot_joint_states_topic:
  nodes: [viewer, scene]
  default: ""
  description: That robot's joint states.

mapping:
  nodes: [teleop, example_robot]
  default: ""
  description: The YAML that says how to drive a robot; given alone, it starts teleop for your own. Empty suits the simulated robot.
robot:
  nodes: [teleop, example_robot]
  default: ""
  description: The robot to simulate and drive, g1, talos, ur5, panda or a URDF's path. Empty means the example robot.
