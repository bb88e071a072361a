"""The scene as shapes for RViz and Foxglove."""

import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sparse_pose_ros.body.joint_angles import LINK_FROM_BONE
from sparse_pose_ros.body.pose import Pose, skeleton_rotations
from sparse_pose_ros.body.robot_state import WORLD_FRAME
from sparse_pose_ros.body.rotations import (
    Array,
    inverse,
    matrix_from_quaternion,
    quaternion_from_matrix,
    rotate,
)
from sparse_pose_ros.body.shapes import on_the_skin
from sparse_pose_ros.body.skeleton import JOINTS, global_from_local, joint_positions
from sparse_pose_ros.body.uncertainty_shapes import REGION_COLOUR, WRISTS, wrist_regions
from sparse_pose_ros.formats.poses.markers import Shape, body_shapes, text_shape
from sparse_pose_ros.robot.description.frames import PLACE
from sparse_pose_ros.scene.robot import TABLE_COLOUR, TABLE_SIZE, RobotModel
from sparse_pose_ros.scene.state import COMMAND_COLOUR, GUIDE_COLOUR, LEVEL_COLOURS, STALE_COLOUR, Scene
from sparse_pose_ros.sensing.health import Health, Level
from sparse_pose_ros.sensing.sites import SITES

CENTRE_FRAME = "view_centre"
"""At `Scene.centre`, with the axes of `odom`. The camera, the words and the buttons go with it."""
_SENSOR_M, _BAR_M = 0.065, 1.2
_ROBOT_LETTERS = 200
"""As many as fit between the robot and the headline."""
_OWN_COLOURS = (0.0, 0.0, 0.0, 0.0)


def wearer_shapes(scene: Scene, notice: str) -> dict[str, list[Shape]]:
    """All but the robot, by the markers' namespace."""
    mannequin, sensors = body_shapes(scene.joints), list(_sensor_shapes(scene))
    shapes = {"body": [], "pose to hold": [], "words": list(_word_shapes(scene, notice)), "path": []}
    if scene.body:  # TF moves it, at the full rate of the poses.
        shapes["body"] = mannequin
    elif scene.stale:
        shapes["body"] = _posed(
            [each._replace(colour=(*STALE_COLOUR, 1.0)) for each in mannequin], scene.stale, scene
        )
    if scene.guide:
        ghost = [each._replace(colour=(*GUIDE_COLOUR, 0.25)) for each in mannequin]
        shapes["pose to hold"] = _posed(ghost, scene.guide, scene)
    shapes["wrist regions"] = list(_region_shapes(scene.body)) if scene.body else []
    still = scene.stale or scene.guide
    shapes["sensors"] = sensors if scene.body else _posed(sensors, still, scene) if still else []
    if len(scene.path) > 1:
        line = Shape(
            "line", WORLD_FRAME, (0, 0, 0.005), (0.025, 0, 0), (*GUIDE_COLOUR, 1.0), points=scene.path
        )
        shapes["path"] = [line]
    return shapes


def robot_shapes(scene: Scene) -> dict[str, list[Shape | None]]:
    """The robot with its held limbs coloured, and a ghost of the links that are being sent elsewhere."""
    shapes: dict[str, list[Shape | None]] = {"robot": [], "held limbs": [], "command": []}
    if not (robot := scene.robot):
        return shapes
    if robot.table is not None:
        shapes["robot"].append(
            Shape("box", CENTRE_FRAME, robot.table.tolist(), TABLE_SIZE, (*TABLE_COLOUR, 1.0))
        )
    actual, sent, apart = robot.posed(scene.robot_positions, scene.robot_command)
    held = robot.moved_by(scene.held_joints)
    for index, link in enumerate(robot.links):
        for visual in robot.urdf.link_map[link].visuals:
            # Each shape keeps its number, drawn or not, since RViz loads a mesh again whenever a marker's changes.
            shape = _visual_shape(robot, visual, actual[index])
            ghost = _visual_shape(robot, visual, sent[index]) if apart[index] else None
            shapes["robot"].append(None if held[index] else shape)
            shapes["held limbs"].append(
                shape._replace(colour=(*LEVEL_COLOURS[Level.WARN], 1.0)) if shape and held[index] else None
            )
            shapes["command"].append(ghost._replace(colour=(*COMMAND_COLOUR, 0.35)) if ghost else None)
    return shapes


def _visual_shape(robot: RobotModel, visual: Any, root_from_link: Array) -> Shape | None:
    geometry, address = visual.geometry, ""
    material = visual.material
    if material and not material.color:
        material = robot.materials.get(material.name)
    colour = tuple(material.color.rgba) if material and material.color else (0.7, 0.7, 0.7, 1.0)
    if mesh := geometry.mesh:
        if mesh.filename not in robot.mesh_paths:
            return None
        kind, size = "mesh", np.ones(3) * (1.0 if mesh.scale is None else mesh.scale)
        address = f"file://{robot.mesh_paths[mesh.filename]}"
        colour = colour if address.lower().endswith(".stl") else _OWN_COLOURS
    elif geometry.box:
        kind, size = "box", geometry.box.size
    elif round_one := geometry.cylinder or geometry.sphere:
        kind, width = "cylinder" if geometry.cylinder else "sphere", 2 * round_one.radius
        size = np.array([width, width, getattr(round_one, "length", width)])
    else:
        return None
    place = root_from_link if visual.origin is None else root_from_link @ visual.origin
    position, orientation = robot.place + place[:3, 3], quaternion_from_matrix(place[:3, :3])
    return Shape(kind, CENTRE_FRAME, position.tolist(), size.tolist(), colour, orientation.tolist(), address)


def _region_shapes(pose: Pose) -> Iterator[Shape]:
    if pose.position_covariance is not None:
        for wrist, axes, radii in zip(WRISTS, *wrist_regions(pose), strict=True):
            orientation = quaternion_from_matrix(LINK_FROM_BONE[JOINTS.index(wrist)] @ axes)
            yield Shape("sphere", wrist, (0, 0, 0), (2 * radii).tolist(), REGION_COLOUR, orientation.tolist())


def _sensor_shapes(scene: Scene) -> Iterator[Shape]:
    for name, health in scene.sensors.items():
        if site := SITES.get(name):
            place = LINK_FROM_BONE[site.joint] @ on_the_skin(scene.joints, *site)
            size = _SENSOR_M * (1.5 if health.level else 1.0)
            yield Shape(
                "sphere", JOINTS[site.joint], place.tolist(), [size] * 3, (*LEVEL_COLOURS[health.level], 1.0)
            )


def _word_shapes(scene: Scene, notice: str) -> Iterator[Shape]:
    headline = scene.headline
    yield _text([headline.message], headline.level, (0, 0, 2.1), 0.11, 56, upward=True)
    if scene.progress is not None:
        done = _BAR_M * max(scene.progress, 0.01)
        yield Shape("box", CENTRE_FRAME, (0, 0, 2.0), (0.02, _BAR_M, 0.05), (*TABLE_COLOUR, 1.0))
        yield Shape(
            "box", CENTRE_FRAME, (0, (done - _BAR_M) / 2, 2.0), (0.03, done, 0.06), (*GUIDE_COLOUR, 1.0)
        )
    unwell = {name: health for name, health in scene.sensors.items() if health.level}
    unwell |= {
        name: health for name, health in scene.troubles.items() if health.message not in headline.message
    }
    if lines := [*filter(None, [notice]), *_grouped(unwell)]:
        yield _text(
            lines, max(each.level for each in (*unwell.values(), Health(Level.WARN, ""))), (0, 1.75, 1.9)
        )
    if teleop := scene.teleop:
        lines = [f"Robot: {teleop.health.message}", *teleop.warnings]
        lines = [textwrap.shorten(" ".join(lines), _ROBOT_LETTERS, placeholder=" ...")]
        yield _text(lines, teleop.health.level, (0, PLACE[1] - 0.1, 1.6), upward=True)


def _grouped(healths: dict[str, Health]) -> list[str]:
    names = {
        each.message: [name for name in healths if healths[name].message == each.message]
        for each in healths.values()
    }
    return [f"{', '.join(own)}: {message}" for message, own in names.items()]


def _text(
    paragraphs: list[str],
    level: Level,
    at: Sequence[float],
    height: float = 0.08,
    columns: int = 40,
    upward: bool = False,
) -> Shape:
    """Text that grows down from a point, or up. RViz's font has only ASCII."""
    plain = (
        unicodedata.normalize("NFKD", "\n".join(paragraphs).replace("°", " deg"))
        .encode("ascii", "ignore")
        .decode()
    )
    lines = [line for each in plain.splitlines() for line in textwrap.wrap(each, columns)]
    middle = (at[0], at[1], at[2] + (1 if upward else -1) * height * len(lines) / 2)
    colour = [0.75 * each for each in LEVEL_COLOURS[level]]
    return text_shape("\n".join(lines), CENTRE_FRAME, middle, height, colour)


def _posed(shapes: list[Shape], pose: Pose, scene: Scene) -> list[Shape]:
    """Shapes of the body's links in `odom`, for a pose that TF does not have."""
    if not shapes:
        return []
    world_from_bone, links = (
        global_from_local(skeleton_rotations(pose)),
        [JOINTS.index(each.frame) for each in shapes],
    )
    turns = (world_from_bone @ inverse(LINK_FROM_BONE))[links]
    origins = pose.position + joint_positions(world_from_bone, scene.joints)[links]
    positions = origins + rotate(turns, np.array([each.position for each in shapes]))
    orientations = quaternion_from_matrix(
        turns @ matrix_from_quaternion(np.array([each.orientation for each in shapes]))
    )
    return [
        shape._replace(frame=WORLD_FRAME, position=position, orientation=orientation)
        for shape, position, orientation in zip(
            shapes, positions.tolist(), orientations.tolist(), strict=True
        )
    ]
