"""`sparse-pose view`"""

import argparse
from contextlib import closing
from pathlib import Path

from sparse_pose_ros.body.smpl_mesh import SmplMesh
from sparse_pose_ros.formats.poses.files import read_poses
from sparse_pose_ros.view.player import Player
from sparse_pose_ros.view.stage import DEFAULT_PORT, Stage


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="a poses file (.npz) from `estimate` or `simulate`")
    parser.add_argument(
        "--port",
        type=int,
        default=DEFAULT_PORT,
        help="if it is busy, the next free one (default: %(default)s)",
    )
    parser.add_argument(
        "--smpl", type=Path, metavar="FILE", help="draw the mesh of this SMPL, SMPL+H or SMPL-X model (.npz)"
    )


def run(arguments: argparse.Namespace) -> None:
    poses = read_poses(arguments.file)
    mesh = SmplMesh(arguments.smpl) if arguments.smpl else None
    with closing(Stage(arguments.file.name, arguments.port)) as stage:
        player = Player(stage, poses, mesh)
        print(f"Open {stage.address} in a browser. Ctrl-C stops.", flush=True)
        player.run()
