import http.client
from contextlib import closing

import pytest

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.view.admission import only_own_page
from sparse_pose_ros.view.stage import Stage

viser = pytest.importorskip("viser")

SWITCHING, FORBIDDEN = 101, 403
UPGRADE = [
    ("Upgrade", "websocket"),
    ("Connection", "Upgrade"),
    ("Sec-WebSocket-Key", "AAAAAAAAAAAAAAAAAAAAAA=="),
    ("Sec-WebSocket-Version", "13"),
    ("Sec-WebSocket-Protocol", f"viser-v{viser.__version__}"),
]


@pytest.fixture(scope="module")
def port():
    with closing(Stage("test", 0)) as stage:
        yield stage.server.get_port()


def ask(port, headers, path="/"):
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        connection.putrequest("GET", path, skip_host=True)
        for name, value in headers:
            connection.putheader(name, value)
        connection.endheaders()
        return connection.getresponse()


@pytest.mark.parametrize(
    ("hosts", "origins", "status"),
    [
        (["127.0.0.1:8080"], ["http://127.0.0.1:8080"], SWITCHING),
        (["localhost:9000"], ["http://localhost:9000"], SWITCHING),
        (["[::1]:9000"], ["http://[::1]:9000"], SWITCHING),
        (["localhost"], ["http://localhost"], SWITCHING),
        (["127.0.0.1:8080"], [], SWITCHING),
        (["127.0.0.1:8080"], ["https://site.example"], FORBIDDEN),
        (["127.0.0.1:8080"], ["http://127.0.0.1:8888"], FORBIDDEN),
        (["127.0.0.1:8080"], ["null"], FORBIDDEN),
        (["127.0.0.1:8080"], ["http://127.0.0.1:8080", "http://site.example"], FORBIDDEN),
        (["site.example:8080"], ["http://site.example:8080"], FORBIDDEN),
        (["localhost.site.example"], ["http://localhost.site.example"], FORBIDDEN),
        ([], [], FORBIDDEN),
    ],
)
def test_a_websocket_opens_only_from_the_page_itself(port, hosts, origins, status):
    headers = [*(("Host", host) for host in hosts), *(("Origin", origin) for origin in origins)]
    assert ask(port, headers + UPGRADE).status == status


def test_the_page_is_served_only_under_a_loopback_name_and_without_a_query(port):
    page = ask(port, [("Host", "localhost:9000")])
    assert (page.status, page.headers["Content-Security-Policy"]) == (200, "frame-ancestors 'none'")
    assert ask(port, [("Host", "site.example:8080")]).status == FORBIDDEN
    assert ask(port, [("Host", "localhost:9000")], "/?websocket=ws://127.0.0.1:1").status == FORBIDDEN


def test_a_server_that_went_past_the_check_is_an_error():
    with pytest.raises(InputError, match="cannot be closed to other sites"), only_own_page():
        pass
