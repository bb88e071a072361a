"""For the tests of files that earlier releases wrote."""

import pytest
from mcap.reader import make_reader
from mcap_ros2.decoder import DecoderFactory
from support.papers import routine_part, write_motion

from sparse_pose_ros.cli.main import main


def sparse_pose(*words):
    assert main(list(map(str, words))) == 0


def assert_has(settings, **expected):
    assert {name: getattr(settings, name) for name in expected} == expected


def training_motion(folder):
    """A corpus of two short clips. Skips the test without the means to train."""
    pytest.importorskip("torch")
    pytest.importorskip("onnx")
    write_motion(folder / "train/a.npz", routine_part(-12, -6))
    write_motion(folder / "val/b.npz", routine_part(-7, -6))
    return folder


def bag_contents(path):
    """By topic: the type, and each message."""
    topics = {}
    with path.open("rb") as file:
        for schema, channel, _, message in make_reader(
            file, decoder_factories=[DecoderFactory()]
        ).iter_decoded_messages():
            topics.setdefault(channel.topic, (schema.name, []))[1].append(message)
    return topics
