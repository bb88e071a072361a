"""Follows the elbows in a recording, without ROS: python examples/track_without_ros.py RECORDING [SETUP]

For live sensors, push a `Sample` for each reading in place of those from `read_samples`.
"""

import sys

from sparse_pose_ros.tracking import Tracker, joint_angles, read_samples

recording, setup = sys.argv[1], sys.argv[2] if len(sys.argv) > 2 else None
tracker = Tracker(setup)
said, count = "", 0
for sample in read_samples(recording, setup):
    for pose in tracker.push(sample):
        count += 1
        if count % 60 == 0:
            angle, sigma = joint_angles(pose)["right_elbow_flexion"]
            print(
                f"{pose.time:6.1f} s: right elbow {angle:.2f} ± {sigma:.2f} rad ({tracker.health().message})"
            )
    if tracker.prompt != said:
        print(said := tracker.prompt)
