"""An MJCF file as the text of an equivalent URDF. MuJoCo reads the file, and this writes out its model."""

import logging
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from sparse_pose_ros.body.rotations import Array, matrix_from_quaternion, matrix_from_rotvec
from sparse_pose_ros.errors import InputError, require
from sparse_pose_ros.robot.description.urdf import MAX_LINKS, Placement, origin_attributes

_FREE, _BALL, _SLIDE = 0, 1, 2
_SPHERE, _CAPSULE, _CYLINDER, _MESH = 2, 3, 5, 7
_JOINT_EQUALITY, _JOINT_TRANSMISSION = 2, 0
"""Values of MuJoCo's mjtJoint, mjtGeom, mjtEq and mjtTrn."""
_WORLD = 0
_HIDDEN_GROUP = 3
"""MuJoCo draws the geoms of the groups below this."""
_ENDLESS_SLIDE_M = 100.0
_log = logging.getLogger(__name__)


def urdf_from_mjcf(path: Path, text: str) -> str:
    """Bodies and joints keep their names, frames and order. What a URDF cannot hold is named in a warning."""
    mujoco = require("mujoco", "robot")
    try:
        as_xml = path.absolute().with_suffix(".xml")  # MuJoCo knows no other suffix, such as .mjcf.
        spec = mujoco.MjSpec.from_file(str(as_xml), include={as_xml.name: text.encode()})
        if len(spec.bodies) > MAX_LINKS:
            raise ValueError(f"it has {len(spec.bodies):,} bodies; at most {MAX_LINKS:,} are read")
        spec.compiler.discardvisual = spec.compiler.fusestatic = False
        paired = {name for pair in spec.pairs for name in (pair.geomname1, pair.geomname2)}
        for name in paired - {geom.name for geom in spec.geoms}:  # Such as the floor of a scene's file.
            spec.worldbody.add_geom(name=name, size=[1, 1, 1])
        model = spec.compile()
    except (ValueError, mujoco.FatalError) as error:
        raise InputError(f"MuJoCo cannot read it: {' '.join(str(error).split())}") from error
    bodies = _robot_bodies(model)
    robot = Element("robot", name=spec.modelname)
    root = _root(model, bodies)
    if root == _WORLD:
        SubElement(robot, "link", name="world")
    mimics, solid = _mimics(model, bodies), _contact_geoms(model)
    for body in bodies:
        link = SubElement(robot, "link", name=_body_name(model, body))
        _add_inertial(link, model, body)
        _add_shapes(link, model, spec, body, solid)
        if body != root:
            _add_joints(robot, model, body, mimics)
    for first, second in sorted(_exclusions(model, bodies)):
        SubElement(
            robot, "disable_collisions", link1=_body_name(model, first), link2=_body_name(model, second)
        )
    return tostring(robot, encoding="unicode")


def _robot_bodies(model: Any) -> list[int]:
    """Those of the trees that have actuators, or else joints. The rest of a scene is furniture."""
    on_joints = model.actuator_trnid[model.actuator_trntype == _JOINT_TRANSMISSION, 0]
    joints = on_joints if len(on_joints) else np.flatnonzero(model.jnt_type != _FREE)
    roots = sorted(set(model.body_rootid[model.jnt_bodyid[joints]].tolist()))
    if not roots:
        raise InputError("This MJCF has no body on a hinge or a slide, and so no robot.")
    if len(roots) > 1 and any(_floats(model, root) for root in roots):
        names = ", ".join(_body_name(model, root) for root in roots)
        raise InputError(
            f"This MJCF has several robots, not all of them fixed: {names}. Give the file of one."
        )
    if others := sorted(set(model.body_rootid.tolist()) - {_WORLD, *roots}):
        names = ", ".join(_body_name(model, root) for root in others)
        _log.warning(f"These bodies of the MJCF are no part of the robot, and are left out: {names}.")
    return np.flatnonzero(np.isin(model.body_rootid, roots)).tolist()


def _root(model: Any, bodies: list[int]) -> int:
    """The robot's first body, unless the world is needed to hold it: turned, on a joint, or beside another."""
    first, alone = bodies[0], len(set(model.body_rootid[bodies])) == 1
    stands = not model.body_jntnum[first] and not model.body_quat[first, 1:].any()
    return first if alone and (stands or _floats(model, first)) else _WORLD


def _floats(model: Any, body: int) -> bool:
    return bool((model.jnt_type[model.jnt_bodyid == body] == _FREE).any())


def _body_name(model: Any, body: int) -> str:
    return model.body(body).name or f"body{body}"


def _joint_name(model: Any, joint: int) -> str:
    return model.joint(joint).name or f"joint{joint}"


def _add_joints(robot: Element, model: Any, body: int, mimics: dict[int, Element]) -> None:
    """A URDF's joint has one axis, through its link's origin. Further axes and offsets take massless links."""
    name, parent = _body_name(model, body), _body_name(model, model.body_parentid[body])
    # The next joint's origin is at `anchor` in the body's frame, and that frame is here in the link `parent`.
    rotation, position = matrix_from_quaternion(model.body_quat[body]), model.body_pos[body]
    axes = list(_axes(model, body))
    for count, (joint, joint_name, axis) in enumerate(axes, 1):
        anchor, slides = model.jnt_pos[joint], model.jnt_type[joint] == _SLIDE
        # The body stands as it is written when the joint is at its `ref`, and a URDF's when it is at 0.
        back = -axis * model.qpos0[model.jnt_qposadr[joint]] * (model.jnt_type[joint] != _BALL)
        origin = Placement(
            rotation @ matrix_from_rotvec(back * (not slides)), position + rotation @ (anchor + back * slides)
        )
        child = name if count == len(axes) and not anchor.any() else f"{joint_name}_frame"
        if child != name:
            SubElement(robot, "link", name=child)
        kind = "prismatic" if slides else "revolute" if model.jnt_limited[joint] else "continuous"
        element = _add_joint(robot, joint_name, kind, parent, child, origin)
        SubElement(element, "axis", xyz=_text(axis))
        SubElement(element, "limit", _range(model, joint), effort=_text(_effort(model, joint)), velocity="0")
        if joint in mimics:
            element.append(mimics[joint])
        parent, rotation, position = child, np.eye(3), -anchor
    if parent != name:
        _add_joint(robot, f"{name}_fixed", "fixed", parent, name, Placement(rotation, position))


def _add_joint(robot: Element, name: str, kind: str, parent: str, child: str, origin: Placement) -> Element:
    joint = SubElement(robot, "joint", name=name, type=kind)
    SubElement(joint, "parent", link=parent)
    SubElement(joint, "child", link=child)
    SubElement(joint, "origin", origin_attributes(origin))
    return joint


def _axes(model: Any, body: int) -> Iterator[tuple[int, str, Array]]:
    """Each with its joint and its name. A ball joint becomes three hinges."""
    for joint in np.flatnonzero(model.jnt_bodyid == body).tolist():
        name = _joint_name(model, joint)
        if model.jnt_type[joint] == _BALL:
            yield from (
                (joint, f"{name}_{letter}", axis) for letter, axis in zip("xyz", np.eye(3), strict=True)
            )
        else:
            yield joint, name, model.jnt_axis[joint]


def _range(model: Any, joint: int) -> dict[str, str]:
    lower, upper = model.jnt_range[joint]
    if not model.jnt_limited[joint]:
        if model.jnt_type[joint] != _SLIDE:
            return {}
        lower, upper = -_ENDLESS_SLIDE_M, _ENDLESS_SLIDE_M
    return {"lower": _text(-upper if model.jnt_type[joint] == _BALL else lower), "upper": _text(upper)}


def _actuators(model: Any, joint: int) -> Array:
    return np.flatnonzero(
        (model.actuator_trntype == _JOINT_TRANSMISSION) & (model.actuator_trnid[:, 0] == joint)
    )


def _effort(model: Any, joint: int) -> float:
    """The tightest bound of the joint's own, its actuator's force and a motor's control; 0 if there is none."""
    bounds = [model.jnt_actfrcrange[joint]]
    for index in _actuators(model, joint)[:1]:
        actuator = model.actuator(index)
        bounds.append(actuator.forcerange * actuator.gear[0])
        if not actuator.biastype[0]:
            bounds.append(actuator.ctrlrange * actuator.gainprm[0] * actuator.gear[0])
    return min((np.abs(each).max() for each in bounds if each.any()), default=0.0)


def _mimics(model: Any, bodies: list[int]) -> dict[int, Element]:
    """By joint, from the equalities that make one joint linear in another. A joint with an actuator leads."""
    mimics, unused = {}, []
    for index in np.flatnonzero(model.eq_active0).tolist():
        follower, leader = int(model.eq_obj1id[index]), int(model.eq_obj2id[index])
        offset, factor, *curved = model.eq_data[index, :5]
        if model.eq_type[index] == _JOINT_EQUALITY and leader >= 0 and factor and not any(curved):
            refs = model.qpos0[model.jnt_qposadr[[follower, leader]]]
            offset += refs[0] - factor * refs[1]
            leads = len(_actuators(model, follower)) > len(_actuators(model, leader))
            if leader not in mimics and (leads or follower in mimics):
                follower, leader, factor, offset = leader, follower, 1 / factor, -offset / factor
            if follower not in mimics and model.jnt_bodyid[leader] in bodies:
                numbers = {"multiplier": _text(factor), "offset": _text(offset)}
                mimics[follower] = Element("mimic", numbers, joint=_joint_name(model, leader))
                continue
        unused.append(model.equality(index).name or f"number {index + 1}")
    if unused:
        _log.warning(
            f"These equalities of the MJCF are no mimic joints, and are not kept: {', '.join(unused)}."
        )
    return mimics


def _add_inertial(link: Element, model: Any, body: int) -> None:
    inertial, (xx, yy, zz) = SubElement(link, "inertial"), map(_text, model.body_inertia[body])
    origin = Placement(matrix_from_quaternion(model.body_iquat[body]), model.body_ipos[body])
    SubElement(inertial, "origin", origin_attributes(origin))
    SubElement(inertial, "mass", value=_text(model.body_mass[body]))
    SubElement(inertial, "inertia", ixx=xx, iyy=yy, izz=zz, ixy="0", ixz="0", iyz="0")


def _contact_geoms(model: Any) -> Array:
    """For each geom, whether it takes part in contacts, by its masks or in a <pair>."""
    solid = (model.geom_contype | model.geom_conaffinity) != 0
    solid[model.pair_geom1] = solid[model.pair_geom2] = True
    return solid


def _add_shapes(link: Element, model: Any, spec: Any, body: int, solid: Array) -> None:
    drawn = set()
    for geom in np.flatnonzero(model.geom_bodyid == body).tolist():
        material = model.geom_matid[geom]
        colour = model.geom_rgba[geom] if material < 0 else model.mat_rgba[material]
        for shape, origin in _shapes(model, spec, geom):
            placed = Element("origin", origin_attributes(origin))
            geometry = Element("geometry")
            geometry.append(shape)
            if solid[geom]:
                SubElement(link, "collision").extend([placed, geometry])
            look = tostring(shape) + tostring(placed)  # Many files have each mesh twice.
            if model.geom_group[geom] < _HIDDEN_GROUP and colour[3] and look not in drawn:
                drawn.add(look)
                visual = SubElement(link, "visual")
                visual.extend([placed, geometry])
                SubElement(SubElement(visual, "material", name=f"geom{geom}"), "color", rgba=_text(colour))


def _shapes(model: Any, spec: Any, geom: int) -> Iterator[tuple[Element, Placement]]:
    """A capsule becomes a cylinder and two spheres. What else a URDF lacks becomes the box around it."""
    kind, (radius, half, _) = model.geom_type[geom], model.geom_size[geom]
    rotation, position = matrix_from_quaternion(model.geom_quat[geom]), model.geom_pos[geom]
    if kind in (_CYLINDER, _CAPSULE):
        yield Element("cylinder", radius=_text(radius), length=_text(2 * half)), Placement(rotation, position)
    if kind in (_SPHERE, _CAPSULE):
        for end in (-half, half) if kind == _CAPSULE else (0.0,):
            yield (
                Element("sphere", radius=_text(radius)),
                Placement(rotation, position + rotation[:, 2] * end),
            )
    elif kind == _MESH and (file := _mesh_file(model, spec, model.geom_dataid[geom])):
        # MuJoCo has moved the file's vertices by `refpos` and `refquat`, scaled them, and then centred them.
        index = model.geom_dataid[geom]
        mesh = spec.meshes[index]
        rotation = rotation @ matrix_from_quaternion(model.mesh_quat[index]).T
        position = position - rotation @ model.mesh_pos[index]
        rotation = rotation @ matrix_from_quaternion(mesh.refquat / np.linalg.norm(mesh.refquat)).T
        origin = Placement(rotation, position - rotation @ (mesh.scale * mesh.refpos))
        yield Element("mesh", filename=f"file://{file}", scale=_text(mesh.scale)), origin
    elif kind != _CYLINDER:
        centre, halves = model.geom_aabb[geom].reshape(2, 3)
        yield Element("box", size=_text(2 * halves)), Placement(rotation, position + rotation @ centre)


def _mesh_file(model: Any, spec: Any, index: int) -> Path | None:
    mesh = spec.meshes[index]
    file = Path(spec.modelfiledir, getattr(mesh, "compiler", spec).meshdir, mesh.file)
    # MuJoCo does not tell the folder of an attached model, so its meshes are looked for by name.
    found = [file] if file.is_file() or not mesh.file else list(Path(spec.modelfiledir).rglob(file.name))
    if file.suffix.lower() in (".stl", ".obj") and len(found) == 1:
        return found[0]
    _log.warning(
        f"The MJCF's mesh {mesh.name} is in no .stl or .obj file that was found, so a box stands for it."
    )
    return None


def _exclusions(model: Any, bodies: list[int]) -> set[tuple[int, int]]:
    """The pairs of bodies that <exclude> names, or whose contype and conaffinity never let them touch."""
    types, affinities = np.zeros((2, model.nbody), dtype=int)
    np.bitwise_or.at(types, model.geom_bodyid, model.geom_contype)
    np.bitwise_or.at(affinities, model.geom_bodyid, model.geom_conaffinity)
    pairs = list(combinations([body for body in bodies if types[body] | affinities[body]], 2))
    masked = {(a, b) for a, b in pairs if not (types[a] & affinities[b] or types[b] & affinities[a])}
    if pairs and len(masked) == len(pairs):
        _log.warning(
            "The MJCF's contype and conaffinity switch off all self-collision, so they are not used."
        )
        masked = set()
    named = {divmod(signature, 1 << 16) for signature in model.exclude_signature.tolist()}
    wanted = np.sort(model.geom_bodyid[np.column_stack([model.pair_geom1, model.pair_geom2])]).tolist()
    return {pair for pair in masked | named if set(pair) <= set(bodies) and list(pair) not in wanted}


def _text(values: Any) -> str:
    return " ".join(map(str, np.ravel(values)))
