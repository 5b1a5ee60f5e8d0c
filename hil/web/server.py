"""The page's HTTP server. It runs in a thread, since the main one is the bench's."""

import os
import secrets
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path

import uvicorn
from plotly.offline import get_plotlyjs
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route, WebSocketRoute

from beamhil.lut.core.errors import BenchError, InputError
from beamhil.web.access import Guard, is_wildcard
from beamhil.web.hub import Hub

_FILES = {"page.css": "text/css", "plots.js": "text/javascript", "page.js": "text/javascript"}
_HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
_POLICY = (
    "default-src 'none'; style-src 'self' 'unsafe-inline'; img-src data: blob:; "
    "frame-ancestors 'none'"
)
_PING_S, _PATIENCE_S = 2.0, 6.0
"""A page whose computer or network has gone is given up after these two together."""
_MOST_MESSAGE_BYTES = 2**16


def _app(hub: Hub, token: str, report: Callable[[], Path | None]) -> Starlette:
    own = files(__package__)
    page = (own / "page.html").read_text(encoding="utf-8").replace("$TOKEN", token)
    served = {name: ((own / name).read_bytes(), kind) for name, kind in _FILES.items()}
    served["plotly.js"] = get_plotlyjs().encode(), "text/javascript"

    def respond(content: str | bytes, kind: str, policy: str) -> Response:
        headers = _HEADERS | {"Content-Security-Policy": f"{_POLICY}; {policy}"}
        return Response(content, media_type=kind, headers=headers)

    def index(request: Request) -> Response:
        return respond(page, "text/html", "script-src 'self'; connect-src 'self'")

    def last_report(request: Request) -> Response:
        if (path := report()) is None or not path.is_file():
            return PlainTextResponse("There is no report yet. Click Run.", 404)
        # In a sandbox it has an origin of its own, which the bench refuses.
        policy = "script-src 'unsafe-inline'; sandbox allow-scripts allow-downloads allow-modals"
        return respond(path.read_bytes(), "text/html", policy)

    def file(request: Request) -> Response:
        found = served.get(request.path_params["name"])
        return respond(*found, "sandbox") if found else PlainTextResponse("No such file.", 404)

    routes = [Route("/", index), Route("/report", last_report), Route("/{name}", file)]
    return Starlette(routes=[WebSocketRoute("/bench", hub.serve), *routes])


@contextmanager
def serving(hub: Hub, host: str, port: int, report: Callable[[], Path | None]) -> Iterator[str]:
    """The page's address, once it answers. Port 0 is any that is free."""
    token = secrets.token_urlsafe(24)
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        if not host:
            raise InputError("--host is empty. Give an address, such as 127.0.0.1.")
        listener = socket.create_server((host, port), family=family)
    except (OSError, UnicodeError) as error:
        number = getattr(error, "errno", None) or 0
        why = os.strerror(number) if number > 0 else "no such host"
        raise InputError(f"Cannot listen on {host}, port {port}: {why}. Try another.") from None
    # Inherited by each connection. Without it, a small reply can wait 40 ms for an ACK.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    config = uvicorn.Config(
        Guard(_app(hub, token, report), token, host),
        ws="websockets-sansio",
        ws_max_size=_MOST_MESSAGE_BYTES,
        ws_ping_interval=_PING_S,
        ws_ping_timeout=_PATIENCE_S,
        ws_per_message_deflate=False,
        lifespan="off",
        proxy_headers=False,
        log_config=None,
        log_level="error",
        access_log=False,
        timeout_graceful_shutdown=1,
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    with listener:
        thread.start()
        try:
            while not server.started:
                if not thread.is_alive():
                    raise BenchError("The page's server did not start. Add --debug to see why.")
                time.sleep(0.01)
            name = (
                socket.gethostname() if is_wildcard(host) else f"[{host}]" if ":" in host else host
            )
            yield f"http://{name}:{listener.getsockname()[1]}/?token={token}"
        finally:
            server.should_exit = True
            thread.join(3)
