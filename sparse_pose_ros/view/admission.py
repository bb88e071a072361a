"""Keeps other web sites out of the browser view.

Listening on loopback does not: a browser lets any page that it shows open a WebSocket to any address.
"""

import contextlib
import re
from collections.abc import Iterator
from http import HTTPStatus
from typing import Any

from sparse_pose_ros.errors import InputError

# With any port, since `ssh -L` may forward another than the one that is served.
_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:[0-9]{1,5})?", re.IGNORECASE)
_PINGS: dict[str, Any] = {"ping_interval": 1.0, "ping_timeout": 5.0, "close_timeout": 1.0}
"""Seconds. By default, a page whose connection has died would count as present for up to 50."""


def refusal(path: str, hosts: list[str], origins: list[str]) -> str | None:
    """Why a request with these Host and Origin headers is not served, or None if it is.

    A browser names the origin of every WebSocket. A request without one is for the page, or from a local program.
    """
    if len(hosts) != 1 or not _LOOPBACK.fullmatch(hosts[0]):  # Another site can point its name at 127.0.0.1.
        return "Open this page as 127.0.0.1 or localhost. From another machine, forward its port with ssh -L."
    if origins not in ([], [f"http://{hosts[0]}"]):
        return "Only the viewer's own page may connect."
    if "?" in path:  # A query can make viser's page load from another server, and run that server's scripts.
        return "Open this page without anything after the / of its address."
    return None


@contextlib.contextmanager
def only_own_page() -> Iterator[None]:
    """A viser server that starts within this context checks every request, and its page cannot be framed.

    viser has no option for that, so the websockets function that it starts with is wrapped for the while.
    """
    import websockets.asyncio.server as module

    serve, guarded = module.serve, []

    def guarded_serve(*arguments: Any, process_request: Any, **options: Any) -> Any:
        def admit(connection: Any, request: Any) -> Any:
            headers = request.headers
            if why := refusal(request.path, headers.get_all("Host"), headers.get_all("Origin")):
                return connection.respond(HTTPStatus.FORBIDDEN, why + "\n")
            if page := process_request(connection, request):
                page.headers["Content-Security-Policy"] = "frame-ancestors 'none'"
            return page

        guarded.append(True)
        return serve(*arguments, process_request=admit, **_PINGS | options)

    module.serve = guarded_serve  # type: ignore[misc, assignment]
    try:
        yield
    finally:
        module.serve = serve  # type: ignore[misc]
    if not guarded:
        raise InputError("This version of viser cannot be closed to other sites. Install viser 1.1.1.")
