"""Files laid out like DIP-IMU, Total Capture and MVNX, made from a motion with scipy's rotations."""

import pickle

import numpy as np
from scipy.spatial.transform import Rotation

from sparse_pose_ros.body.skeleton import JOINTS
from sparse_pose_ros.evaluation.corpus import Excerpt
from sparse_pose_ros.sensing.synthesis import synthesise

Y_UP_FROM_WORLD = Rotation.from_euler("yx", [40, 0], degrees=True).as_matrix() @ [
    [1, 0, 0],
    [0, 0, 1],
    [0, -1, 0],
]
DIP_IMU = (
    "head", "sternum", "pelvis", "left_shoulder", "right_shoulder", "left_upper_arm", "right_upper_arm",
    "left_forearm", "right_forearm", "left_thigh", "right_thigh", "left_shank", "right_shank", "left_hand",
    "right_hand", "left_foot", "right_foot",
)  # fmt: skip
TOTAL_CAPTURE = {
    "Head": "head", "Sternum": "sternum", "Pelvis": "pelvis", "L_UpArm": "left_upper_arm",
    "R_UpArm": "right_upper_arm", "L_LowArm": "left_forearm", "R_LowArm": "right_forearm",
    "L_UpLeg": "left_thigh", "R_UpLeg": "right_thigh", "L_LowLeg": "left_shank", "R_LowLeg": "right_shank",
    "L_Foot": "left_foot", "R_Foot": "right_foot",
}  # fmt: skip
_VICON_LIMBS = {"Shoulder": "collar", "Arm": "shoulder", "ForeArm": "elbow", "Hand": "wrist"}
_VICON_LIMBS |= {"UpLeg": "hip", "Leg": "knee", "Foot": "ankle"}
_MVN_LIMBS = {"Shoulder": "collar", "UpperArm": "shoulder", "ForeArm": "elbow", "Hand": "wrist"}
_MVN_LIMBS |= {"UpperLeg": "hip", "LowerLeg": "knee", "Foot": "ankle", "Toe": "foot"}
_MVN_SENSORS = {
    "Pelvis": "pelvis", "Head": "head", "RightForeArm": "right_forearm", "LeftForeArm": "left_forearm",
    "RightLowerLeg": "right_shank", "LeftLowerLeg": "left_shank",
}  # fmt: skip


def _skeleton(trunk, limbs):
    names = dict(zip(trunk, ("pelvis", "spine1", "spine2", "spine2", "spine3", "neck", "head"), strict=True))
    names |= {
        side + part: f"{side.lower()}_{joint}" for side in ("Right", "Left") for part, joint in limbs.items()
    }
    return list(names), [JOINTS.index(joint) for joint in names.values()]


def _body_and_readings(motion, sensors):
    body = Excerpt.of(motion, np.arange(-1, len(motion.poses) + 1) / 60)
    positions = body.positions()
    return (
        body.world_from_bone[1:-1],
        positions[1:-1],
        synthesise(body.world_from_bone, positions, 60, sensors),
    )


def _xyzw(matrices):
    return Rotation.from_matrix(matrices.reshape(-1, 3, 3)).as_quat().reshape(*matrices.shape[:-2], 4)


def _words(values, between=" "):
    return between.join(f"{value:.6f}" for value in np.ravel(values))


def _write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def dip_contents(motion, total_capture=False):
    """What one of Huang's pickles holds."""
    six = ("left_shank", "right_shank", "left_forearm", "right_forearm", "head", "pelvis")
    bones, _, readings = _body_and_readings(motion, six if total_capture else DIP_IMU)
    poses = motion.poses.astype(float)
    poses[:, 0] = Rotation.from_matrix(Y_UP_FROM_WORLD @ bones[:, 0]).as_rotvec()
    prefix = "" if total_capture else "imu_"
    return {
        f"{prefix}ori": Y_UP_FROM_WORLD @ readings.world_from_bone,
        f"{prefix}acc": readings.acceleration @ Y_UP_FROM_WORLD.T,
        "gt": poses.reshape(-1, 72)[: -1 if total_capture else None],
    }


def write_pickle(path, contents):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(pickle.dumps(contents, protocol=2))
    return path


def write_total_capture(folder, subject, action, motion, slip=0.0, gyroscopes=False):
    """Surrey's files. Each sensor has its own world and mounting; the files' mounting is `slip` degrees off."""
    bones, positions, readings = _body_and_readings(motion, list(TOTAL_CAPTURE.values()))
    smpl_from_vicon = np.array([[-1, 0, 0], [0, 0, -1], [0, -1, 0]])
    names, joints = _skeleton(("Hips", "Spine", "Spine1", "Spine2", "Spine3", "Neck", "Head"), _VICON_LIMBS)
    for kind, frames in (
        ("ori", _xyzw(Y_UP_FROM_WORLD @ bones[:, joints] @ smpl_from_vicon)),
        ("pos", positions[:, joints] @ Y_UP_FROM_WORLD.T / 0.0254),
    ):
        lines = [names, *([_words(joint) for joint in frame] for frame in frames)]
        _write(
            folder / subject.upper() / action / f"gt_skel_gbl_{kind}.txt",
            "".join("\t".join(line) + "\t\n" for line in lines),
        )

    bone_from_sensor = Rotation.random(13, random_state=1).as_matrix()
    world_from_own = Rotation.from_euler("z", np.arange(13.0)[:, None]).as_matrix()
    world_from_sensor = readings.world_from_bone @ smpl_from_vicon @ bone_from_sensor
    slipped = Rotation.from_euler("x", slip, degrees=True).as_matrix() @ bone_from_sensor
    for kind, matrices in (("bone", slipped), ("ref", Y_UP_FROM_WORLD @ world_from_own)):
        lines = [
            f"{name} {_words(turn)}\n" for name, turn in zip(TOTAL_CAPTURE, _xyzw(matrices), strict=True)
        ]
        _write(folder / subject / f"{subject}_{action}_calib_imu_{kind}.txt", "13\n" + "".join(lines))
    columns = [
        np.roll(_xyzw(world_from_own.swapaxes(1, 2) @ world_from_sensor), 1, axis=-1),
        np.einsum("tsji,tsj->tsi", world_from_sensor, readings.acceleration + np.array([0, 0, 9.81])),
    ]
    if gyroscopes:
        rate = np.einsum("sji,tsj->tsi", smpl_from_vicon @ bone_from_sensor, readings.angular_velocity)
        columns += [rate, np.ones_like(rate)]
    lines = [f"13\t{len(bones)}"]
    for number, frame in enumerate(np.concatenate(columns, axis=-1), start=1):
        lines += [
            str(number),
            *("\t".join([name, _words(row, "\t")]) for name, row in zip(TOTAL_CAPTURE, frame, strict=True)),
        ]
    name = f"{action.title()}_Xsens_AuxFields" if gyroscopes else f"{subject}_{action}_Xsens"
    _write(folder / subject / f"{name}.sensors", "\n".join(lines) + "\n")


def write_solved_mvnx(path, motion, with_sensors=True):
    """MVN's body, and six sensors that sit askew and share a world that is turned against the body's."""
    bones, positions, readings = _body_and_readings(motion, list(_MVN_SENSORS.values()))
    names, joints = _skeleton(("Pelvis", "L5", "L3", "T12", "T8", "Neck", "Head"), _MVN_LIMBS)
    north = Rotation.from_euler("z", 70, degrees=True).as_matrix()
    mounting = Rotation.random(6, random_state=2).as_matrix()
    elements = {
        "orientation": np.roll(_xyzw(bones[:, joints] @ [[0, 1, 0], [0, 0, 1], [1, 0, 0]]), 1, axis=-1),
        "position": positions[:, joints],
    }
    if with_sensors:
        elements["sensorFreeAcceleration"] = readings.acceleration @ north.T
        elements["sensorOrientation"] = np.roll(
            _xyzw(north @ readings.world_from_bone @ mounting), 1, axis=-1
        )
    frames = "".join(
        f'<frame time="{round(index * 1000 / 60)}" index="{index}" type="normal">'
        + "".join(f"<{tag}>{_words(values[index])}</{tag}>" for tag, values in elements.items())
        + "</frame>\n"
        for index in range(len(bones))
    )
    segments = "".join(f'<segment label="{name}" id="{number}"/>' for number, name in enumerate(names, 1))
    sensors = "".join(f'<sensor label="{name}"/>' for name in _MVN_SENSORS)
    _write(
        path,
        f'<?xml version="1.0"?>\n<mvnx version="4"><subject label="s" frameRate="60"><segments>{segments}</segments>'
        f"<sensors>{sensors}</sensors><frames>\n{frames}</frames></subject></mvnx>\n",
    )
    return path
