"""The first release's name for `python -m sparse_pose_ros.evaluation.report`."""

import runpy

if __name__ == "__main__":
    runpy.run_module("sparse_pose_ros.evaluation.report", run_name="__main__")
