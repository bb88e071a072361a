import socket
import sys
from contextlib import closing
from urllib.request import ProxyHandler, build_opener

import pytest

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.view.stage import Stage

pytest.importorskip("viser")


def test_a_busy_port_gives_way_to_another_on_loopback_without_a_word(capsys):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = busy.getsockname()[1]
        with closing(Stage("test", port)) as stage:
            assert stage.server.get_host() == "127.0.0.1"
            assert stage.server.get_port() != port
            assert b"<html" in build_opener(ProxyHandler({})).open(stage.address, timeout=60).read()
            assert not stage.watched
    assert capsys.readouterr().out == ""


def test_an_impossible_port_and_a_missing_extra_are_named(monkeypatch):
    with pytest.raises(InputError, match="65535"):
        Stage("test", 70000)
    monkeypatch.setitem(sys.modules, "viser", None)
    with pytest.raises(InputError, match=r"pip install .*viser"):
        Stage("test", 0)
