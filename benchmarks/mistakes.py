"""An earlier release's name for `python -m sparse_pose_ros.evaluation.calibration.mistakes`."""

import runpy

if __name__ == "__main__":
    runpy.run_module("sparse_pose_ros.evaluation.calibration.mistakes", run_name="__main__", alter_sys=True)
