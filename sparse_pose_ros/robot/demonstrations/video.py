"""A robot's motion as an .mp4, drawn by MuJoCo without a display."""

import os
from collections.abc import Iterator
from contextlib import closing
from importlib import import_module
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import SubElement

import numpy as np
from tqdm import tqdm

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError, require
from sparse_pose_ros.formats.common.atomic import atomic_path
from sparse_pose_ros.formats.poses.files import check_poses_path
from sparse_pose_ros.robot.demonstrations.whole_body_formats import in_tree_order
from sparse_pose_ros.robot.description.hulls import robot_hulls
from sparse_pose_ros.robot.description.model import compile_model, model_xml
from sparse_pose_ros.robot.offline import RobotMotion, resample

_RATE, _WIDTH, _HEIGHT = 30, 640, 480


def check_video() -> None:
    """Refuse, before any work is done, if this computer cannot make one."""
    require("imageio_ffmpeg", "robot-export")
    _open_gl().free()


def write_video(path: Path, motion: RobotMotion) -> None:
    """The links' convex hulls, in real time, over a chequered floor if the robot floats."""
    check_poses_path(path, [".mp4"])
    ffmpeg = require("imageio_ffmpeg", "robot-export")
    with (
        atomic_path(path) as scratch,
        closing(ffmpeg.write_frames(str(scratch), (_WIDTH, _HEIGHT), fps=_RATE)) as writer,
    ):
        writer.send(None)
        for picture in _pictures(resample(motion, _RATE)):
            writer.send(picture)


def _open_gl() -> Any:
    """A context from OSMesa, unless MUJOCO_GL names another way to draw."""
    mujoco = require("mujoco", "robot")
    try:
        source = mujoco if os.environ.get("MUJOCO_GL") else import_module("mujoco.osmesa")
        return source.GLContext(_WIDTH, _HEIGHT)
    except Exception as error:  # PyOpenGL fails in many ways when a library is missing.
        raise InputError(
            f"A video needs OpenGL without a display ({error}). Run: sudo apt install libosmesa6"
        ) from error


def _stage(motion: RobotMotion) -> Any:
    """The MjModel, whose root is moved from outside."""
    xml = model_xml(motion.description, robot_hulls(motion.description))
    xml.findall("worldbody/body")[0].set("mocap", "true")
    for geom in xml.iter("geom"):
        geom.attrib |= {"rgba": "0.85 0.6 0.3 1", "contype": "0", "conaffinity": "0"}
    visual, assets = SubElement(xml, "visual"), SubElement(xml, "asset")
    SubElement(visual, "quality", offsamples="0")
    SubElement(visual, "headlight", ambient="0.35 0.35 0.35", diffuse="0.6 0.6 0.6", specular="0 0 0")
    if motion.base:
        colours = {"rgb1": "0.5 0.55 0.6", "rgb2": "0.7 0.75 0.8", "width": "256", "height": "256"}
        SubElement(assets, "texture", colours, name="floor", type="2d", builtin="checker")
        SubElement(assets, "material", name="floor", texture="floor", texuniform="true", texrepeat="4 4")
        SubElement(SubElement(xml, "worldbody"), "geom", type="plane", size="0 0 1", material="floor")
    return compile_model(xml)


def _pictures(motion: RobotMotion) -> Iterator[Array]:
    """(H, W, 3) bytes for each instant. The camera follows a floating root at a fixed height."""
    mujoco, model = require("mujoco", "robot"), _stage(motion)
    data, postures = mujoco.MjData(model), in_tree_order(motion)[1]

    def place(index: int) -> Array:
        data.qpos[:] = postures[index]
        if motion.base:
            data.mocap_pos[0], data.mocap_quat[0] = (each[index] for each in motion.base)
        mujoco.mj_kinematics(model, data)
        return data.xpos[1:] - data.xpos[1] * (1, 1, 0)

    visited = np.concatenate([place(index) for index in range(0, len(postures), 10)])
    middle = (visited.min(axis=0) + visited.max(axis=0)) / 2
    camera, options, scene = mujoco.MjvCamera(), mujoco.MjvOption(), mujoco.MjvScene(model, model.ngeom + 100)
    camera.distance, camera.azimuth, camera.elevation = 0.3 + 1.7 * np.ptp(visited, axis=0).max(), 150, -12
    view, picture = mujoco.MjrRect(0, 0, _WIDTH, _HEIGHT), np.empty((_HEIGHT, _WIDTH, 3), np.uint8)
    open_gl = _open_gl()
    open_gl.make_current()
    context = mujoco.MjrContext(model, mujoco.mjtFontScale.mjFONTSCALE_100)
    try:
        mujoco.mjr_setBuffer(mujoco.mjtFramebuffer.mjFB_OFFSCREEN, context)
        for index in tqdm(range(len(postures)), unit="picture", disable=None):
            place(index)
            camera.lookat[:] = middle + data.xpos[1] * (1, 1, 0)
            mujoco.mjv_updateScene(model, data, options, None, camera, mujoco.mjtCatBit.mjCAT_ALL, scene)
            mujoco.mjr_render(view, scene, context)
            mujoco.mjr_readPixels(picture, None, view, context)
            yield picture[::-1].copy()
    finally:
        context.free()
        open_gl.free()
