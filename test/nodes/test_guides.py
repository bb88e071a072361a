"""The manual's guides, followed from top to bottom, and its links."""

import os
import re
import shlex
import signal
import subprocess
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
BLOCK = re.compile(r"(<!-- needs hardware -->\n)?```(bash|yaml)\n(.*?)```", re.DOTALL)
RUNS_UNTIL_STOPPED = {
    "./run demo": "Calibrated",
    "./run live": "Calibrated",
    "./run sparse-pose view": "http://",
}


def follow(guide, graph, folder):
    """A command that runs until it is stopped does so until the next of its kind. Others must succeed."""
    (folder / "examples").symlink_to(ROOT / "examples")
    running = None
    for needs_hardware, language, text in BLOCK.findall((ROOT / "docs" / guide).read_text()):
        if language == "yaml":
            (folder / text.splitlines()[0].removeprefix("# ")).write_text(text)
        for line in text.splitlines() if language == "bash" and not needs_hardware else ():
            command = shlex.split(line.replace("./run", shlex.quote(str(ROOT / "run"))))
            ready = next((words for start, words in RUNS_UNTIL_STOPPED.items() if line.startswith(start)), "")
            if ready and running:
                running.send_signal(signal.SIGINT)
                assert running.wait(30) == 0
            if ready:
                running = graph.run(*command)
                deadline = time.monotonic() + 120
                while ready not in graph.output(running):
                    assert running.poll() is None and time.monotonic() < deadline, line
                    time.sleep(0.1)
            else:
                succeed(command, graph.environment, tries=20 if running else 1)


def succeed(command, environment, tries):
    """Beside a graph that is still starting, a user tries again too."""
    for _ in range(tries):
        result = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600)
        if result.returncode == 0:
            return
    pytest.fail(f"{shlex.join(command)}\n{result.stdout}{result.stderr}")


@pytest.mark.skipif(
    "SPARSE_POSE_RUN" not in os.environ, reason="the guides use ./run, so this needs ./run test"
)
@pytest.mark.parametrize(
    ("guide", "written"),
    [
        ("track-yourself.md", ["poses.npz"]),
        ("drive-your-robot.md", ["rehearsal.csv"]),
        ("training-data.md", ["reach_g1.csv", "reach_g1.mp4", "data_set/meta/info.json"]),
    ],
)
def test_a_guide_can_be_followed(guide, written, graph, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    graph.environment.pop("DISPLAY", None)
    follow(guide, graph, tmp_path)
    assert all((tmp_path / name).stat().st_size for name in written)


def test_every_link_in_the_manual_leads_somewhere():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists() and (not anchor or anchor in anchors(target)), (page.name, file, anchor)
