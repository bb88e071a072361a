"""The web server, and the floor, lights and camera of every view."""

import contextlib
import io
import socket
from typing import Any

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError, require
from sparse_pose_ros.view.admission import only_own_page

HOST = "127.0.0.1"
DEFAULT_PORT = 8080
FRAME_RATE = 30.0
WORLD = "/world"
"""The scene node of the poses' world, which slides under the camera to keep the body in sight."""

_PORTS_TRIED = 20


class Stage:
    """Serves a page on loopback, which other sites cannot use: on `port` or the next free one, or on any if it is 0."""

    def __init__(self, title: str, port: int = DEFAULT_PORT) -> None:
        if not 0 <= port <= 65535:
            raise InputError(f"The port must be from 0 to 65535, not {port}.")
        viser = require("viser", "view")
        # viser prints a banner even when not verbose.
        with only_own_page(), contextlib.redirect_stdout(io.StringIO()):
            self.server: Any = viser.ViserServer(HOST, _free_port(port), label=title, verbose=False)
        self.server.request_share_url = lambda verbose=True: None  # It would tunnel to a public relay.
        self.address = f"http://{HOST}:{self.server.get_port()}"
        self.gui, self.scene = self.server.gui, self.server.scene

        self.gui.configure_theme(show_logo=False, show_share_button=False, brand_color=(64, 120, 189))
        camera = self.server.initial_camera
        camera.position, camera.look_at, camera.fov = (3.7, 0.9, 1.55), (0.0, 0.1, 0.95), np.radians(38)
        self._world = self.scene.add_frame(WORLD, show_axes=False)
        self.scene.add_grid(
            f"{WORLD}/floor",
            infinite_grid=True,
            fade_distance=16.0,
            cell_color=(215, 215, 215),
            section_color=(180, 180, 180),
        )

    @property
    def watched(self) -> bool:
        """Whether a browser is connected."""
        return bool(self.server.get_clients())

    def look_at(self, centre: Array) -> None:
        """Put this point (3,) of the world's floor in the middle of the view."""
        self._world.position = -centre

    def close(self) -> None:
        """Stop serving."""
        with contextlib.redirect_stdout(io.StringIO()):
            self.server.stop()


def _free_port(first: int) -> int:
    """viser's own search never returns if it runs past 65535 or through the ports reserved for root."""
    for port in range(first, min(first + _PORTS_TRIED, 65536)):
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind((HOST, port))
            return port
    return 0
