"""Who may reach the page: it can switch on RF and move a mount.

Every request needs the token. It must also name this server as its host, which stops DNS
rebinding, and come from no other origin. There are no cookies, which every port of a host shares.
"""

import ipaddress
import secrets
import socket

from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send


def is_loopback(host: str) -> bool:
    address = _address(host)
    return host == "localhost" or bool(address and address.is_loopback)


def is_wildcard(host: str) -> bool:
    address = _address(host)
    return bool(address and address.is_unspecified)


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


class Guard:
    """ASGI middleware. `host` is the one that the server listens on."""

    def __init__(self, app: ASGIApp, token: str, host: str) -> None:
        self._app, self._token, self._host = app, token.encode(), host.lower()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan" or not (why := self._refusal(HTTPConnection(scope))):
            await self._app(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close", "code": 1008})
        else:
            await PlainTextResponse(why, 403)(scope, receive, send)

    def _refusal(self, request: HTTPConnection) -> str | None:
        host = request.headers.get("host", "").lower()
        name, _, port = host.rpartition(":")
        if not self._is_own(name.strip("[]") if port.isdigit() else host.strip("[]")):
            return "This server is not that host. Use the address that `beamhil live` printed."
        if request.headers.get("origin", f"http://{host}").lower() != f"http://{host}":
            return "Pages from elsewhere may not use the bench."
        if not secrets.compare_digest(request.query_params.get("token", "").encode(), self._token):
            return "The token is missing or old. Use the whole address that `beamhil live` printed."
        return None

    def _is_own(self, name: str) -> bool:
        if name == self._host or is_loopback(name):
            return True
        # Rebinding needs a name, so any number will do.
        is_mine = _address(name) is not None or name == socket.gethostname().lower()
        return is_wildcard(self._host) and is_mine
