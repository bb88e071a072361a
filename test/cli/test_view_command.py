import re
import signal
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from support.browser import drawn_at, open_page, wait_until
from support.smpl import write_smpl_model

from sparse_pose_ros.cli.main import main
from sparse_pose_ros.formats.poses.files import write_poses
from sparse_pose_ros.sources.simulation.routine import demo_routine
from sparse_pose_ros.sources.simulation.source import true_poses


def test_a_missing_file_is_named(tmp_path, capsys):
    assert main(["view", str(tmp_path / "none.npz")]) == 1
    assert "none.npz" in capsys.readouterr().err


def test_a_pickled_smpl_model_is_refused_before_anything_is_served(tmp_path, capsys):
    write_poses(tmp_path / "poses.npz", true_poses(demo_routine(), np.zeros(1)), 60.0)
    (tmp_path / "model.pkl").write_bytes(b"\x80\x02}q\x00.")
    assert main(["view", str(tmp_path / "poses.npz"), "--smpl", str(tmp_path / "model.pkl")]) == 1
    out, err = capsys.readouterr()
    assert not out and "model.pkl is not an .npz" in err


def test_a_browser_plays_the_file_and_seeks_in_it(tmp_path):
    pytest.importorskip("viser")
    times = np.concatenate([np.arange(0, 960), np.arange(1200, 1260)]) / 60
    poses = true_poses(demo_routine(), times)
    poses.covariance += 0.02 * np.eye(3)
    write_poses(tmp_path / "poses.npz", poses, 60.0)
    command = [
        sys.executable,
        "-m",
        "sparse_pose_ros.cli.main",
        "view",
        tmp_path / "poses.npz",
        "--port",
        "0",
        "--smpl",
        write_smpl_model(tmp_path / "model.npz"),
    ]
    # Tests that run as a background job inherit an ignored SIGINT, and would pass that on.
    heed_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, preexec_fn=heed_ctrl_c
    ) as process:
        try:
            with open_page(re.search(r"http://127\.0\.0\.1:\d+", process.stdout.readline())[0]) as page:
                page.get_by_text(re.compile(r"Pose \d\d+ of 1020")).wait_for()
                page.get_by_role("checkbox").first.dispatch_event("click")

                def seek(seconds, shown):
                    page.get_by_role("textbox").first.fill(seconds)
                    page.wait_for_timeout(500)
                    return page.get_by_text(shown).count()

                wait_until(page, lambda: seek("15.5", "Pose 931 of 1020"))
                squatting = pytest.approx(poses.position[930, 2], abs=1e-3)
                wait_until(page, lambda: (drawn_at(page, "body/pelvis") or [0, 0])[1] == squatting)
                assert drawn_at(page, "uncertainty") and drawn_at(page, "smpl")
                wait_until(page, lambda: seek("18", "no pose here"))
                wait_until(page, lambda: drawn_at(page, "body/pelvis") is None)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60) == ("", "")
            assert process.returncode == 130
        finally:
            process.kill()
