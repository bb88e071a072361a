"""The demo's page in a real browser: open through a forwarded port, and closed to another site."""

import contextlib
import http.server
import re
import select
import socket
import socketserver
import threading

import pytest
from support.browser import open_page

viser = pytest.importorskip("viser")

OPENS = """([address, protocol]) => new Promise((answer) => {
    const socket = new WebSocket(address, protocol);
    socket.onopen = () => { socket.close(); answer(true); };
    socket.onerror = () => answer(false);
})"""


@contextlib.contextmanager
def serving(handler):
    """The loopback port of a server."""
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


def forwarding_to(port):
    """Passes bytes on unchanged, as `ssh -L` does."""

    class Forward(socketserver.BaseRequestHandler):
        def handle(self):
            with socket.create_connection(("127.0.0.1", port)) as far, contextlib.suppress(OSError):
                other = {far: self.request, self.request: far}
                while data := (ready := select.select(list(other), [], [])[0][0]).recv(1 << 16):
                    other[ready].sendall(data)

    return serving(Forward)


class OtherSite(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Type", "text/html")
        self.end_headers()


def test_the_demo_admits_its_own_page_and_no_other(graph):
    demo = graph.launch("demo", composed=True, viewer=True, viewer_port=0)
    port = int(
        graph.wait(lambda: re.search(r"http://127\.0\.0\.1:(\d+)", graph.output(demo)), "an address")[1]
    )
    protocol = f"viser-v{viser.__version__}"

    with (
        forwarding_to(port) as forwarded,
        serving(OtherSite) as site,
        open_page(f"http://localhost:{forwarded}") as page,
    ):
        page.get_by_text("left_forearm", exact=True).wait_for()
        assert page.evaluate(OPENS, [f"ws://localhost:{forwarded}", protocol])
        page.goto("about:blank")  # Drawing it takes most of a core.

        other = page.context.browser.new_page()
        other.goto(f"http://127.0.0.1:{site}")
        for target in (f"127.0.0.1:{port}", f"localhost:{forwarded}"):
            assert not other.evaluate(OPENS, [f"ws://{target}", protocol])

        with other.expect_console_message(lambda message: "frame-ancestors" in message.text):
            other.set_content(f"<iframe src='http://127.0.0.1:{port}'></iframe>")

        # The browser takes this name to loopback, as it would a site's name that was pointed there.
        assert other.goto(f"http://site.localhost:{port}").status == 403
        assert not other.evaluate(OPENS, [f"ws://site.localhost:{port}", protocol])

    assert "Traceback" not in graph.output(demo)
