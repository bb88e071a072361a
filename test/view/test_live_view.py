import time
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from sparse_pose_ros.scene.state import SceneState
from sparse_pose_ros.sensing.health import Health, Level
from sparse_pose_ros.sources.simulation.routine import demo_routine
from sparse_pose_ros.sources.simulation.source import true_poses
from sparse_pose_ros.view.live import LiveView
from sparse_pose_ros.view.stage import Stage
from sparse_pose_ros.view.text import banner, health_table

pytest.importorskip("viser")

TRUTH = true_poses(demo_routine(), np.arange(14.0, 15.5, 0.1))


@pytest.fixture
def stage(monkeypatch):
    monkeypatch.setattr("sparse_pose_ros.view.live.POSE_LIFETIME_S", 600)
    with closing(Stage("test", 0)) as stage:
        yield stage


def scene_of(pose, now=0.0):
    state = SceneState()
    state.observe_pose(pose, 0.0)
    state.observe_health("calibrator", "pelvis", Health(Level.ERROR, "silent"), {}, 0.0)
    return state.scene(now)


def test_the_ghost_is_the_truth_of_the_poses_own_instant_and_the_view_follows(stage):
    view = LiveView(stage, print, print)
    for index in range(len(TRUTH)):
        view.add_truth(TRUTH[index])
    view.draw(scene_of(replace(TRUTH[5], position=np.array([30.0, 40.0, 1.0]))))
    node = stage.scene.get_handle_by_name
    assert node("/world/ghost/pelvis").position == pytest.approx([30, 40, TRUTH.position[5, 2]])
    assert np.linalg.norm(node("/world").position + np.array([30, 40, 0])) < 0.6
    view.draw(scene_of(replace(TRUTH[5], time=16.0)))
    assert node("/world/body").visible and not node("/world/ghost").visible
    assert node("/world/body/pelvis/sensor").color == (216, 43, 43)
    view.draw(scene_of(TRUTH[5], now=1.0))
    assert node("/world/stale").visible and not node("/world/body").visible
    view.forget(SceneState().scene(0.0))
    assert not any(node(f"/world/{name}").visible for name in ("body", "stale", "ghost"))


def test_a_body_of_no_size_is_not_drawn(stage):
    view = LiveView(stage, print, print)
    view.draw(scene_of(replace(TRUTH[0], joints=np.zeros((24, 3)))))
    assert not stage.scene.get_handle_by_name("/world/body").visible


def test_only_the_menus_own_estimators_are_passed_on(stage):
    client = pytest.importorskip("websockets.sync.client")
    msgpack, swapped = pytest.importorskip("msgspec.msgpack"), []
    view = LiveView(stage, print, swapped.append)
    view.set_estimators("stream", ["stream", "rigid"])
    protocol = f"viser-v{pytest.importorskip('viser').__version__}"
    with client.connect(
        stage.address.replace("http", "ws"), origin=stage.address, subprotocols=[protocol]
    ) as page:
        camera = dict.fromkeys(["position", "look_at", "up_direction"], (0, 0, 1)) | {"wxyz": (1, 0, 0, 0)}
        camera |= dict.fromkeys(["fov", "near", "far", "image_height", "image_width"], 1)
        page.send(
            msgpack.encode({"type": "ViewerCameraMessage", **camera})
        )  # With this a page counts as open.
        for value in ("my_module:Plugin", "rigid"):
            update = {
                "type": "GuiUpdateMessage",
                "uuid": view._estimators._impl.uuid,
                "updates": {"value": value},
            }
            page.send(msgpack.encode(update))
        deadline = time.monotonic() + 60
        while not swapped and time.monotonic() < deadline:
            view.draw(SceneState().scene(0.0))
            time.sleep(0.05)
    assert swapped == ["rigid"]


def test_text_from_outside_is_shown_as_text():
    for html in (banner("<i>"), health_table({"<i>": Health(Level.ERROR, "<i>")})):
        assert "<i>" not in html and "&lt;i&gt;" in html
