"""The open pages: which one owns the bench, and the latest of each topic for all to draw.

A page gets its next batch when it has drawn the last, so a slow one skips scans and nothing queues.
"""

import asyncio
import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from starlette.websockets import WebSocket, WebSocketDisconnect

from beamhil.lut.core.errors import InputError
from beamhil.lut.core.schema import validate
from beamhil.web.requests import Request

_MOST_PAGES = 16


@dataclass(eq=False)
class _Page:
    unsent: set[str]
    is_ready: bool = True
    refusal: str | None = None
    wake: asyncio.Event = field(default_factory=asyncio.Event)


class Hub:
    """Either thread may `publish`. All else runs in the server's."""

    def __init__(self) -> None:
        self._topics: dict[str, str] = {}
        self._pages: list[_Page] = []
        self._owner: _Page | None = None
        self._loop: asyncio.AbstractEventLoop | None = None
        self.on_request: Callable[[Request], None] = lambda request: None
        self.on_stop: Callable[[str], None] = lambda why: None
        self.on_first_page: Callable[[], None] = lambda: None

    def publish(self, topic: str, content: Any) -> None:
        self._topics[topic] = json.dumps(content, allow_nan=False, separators=(",", ":"))
        if self._loop:
            with suppress(RuntimeError):
                self._loop.call_soon_threadsafe(self._mark, topic)

    async def serve(self, socket: WebSocket) -> None:
        self._loop = asyncio.get_running_loop()
        if len(self._pages) >= _MOST_PAGES:
            return await socket.close(1013)
        await socket.accept()
        self._pages.append(page := _Page(set(self._topics.copy())))
        self._set_owner(self._owner or page)
        if len(self._pages) == 1:
            self.on_first_page()
        sending = asyncio.create_task(self._send(socket, page))
        try:
            while (message := await socket.receive())["type"] == "websocket.receive":
                self._receive(page, message.get("text") or "")
        finally:
            sending.cancel()
            self._pages.remove(page)
            self._set_owner(None if self._owner is page else self._owner)
            if not self._pages:
                self.on_stop("Stopped, since the last page went away.")

    def _receive(self, page: _Page, text: str) -> None:
        if text == "drawn":
            page.is_ready = True
        elif text == "stop":
            self.on_stop("Stopped.")
        elif text == "take":
            self._set_owner(self._owner or page)
        else:
            try:
                if page is not self._owner:
                    raise InputError("This page only watches. Another one drives the bench.")
                self.on_request(validate(Request, json.loads(text), "Refused"))
            except (ValueError, RecursionError) as error:
                page.refusal = str(error)[:500]
                page.unsent.add("role")
        page.wake.set()

    def _set_owner(self, owner: _Page | None) -> None:
        self._owner = owner
        self._mark("role")

    def _mark(self, topic: str) -> None:
        for page in self._pages:
            page.unsent.add(topic)
            page.wake.set()

    async def _send(self, socket: WebSocket, page: _Page) -> None:
        with suppress(WebSocketDisconnect, RuntimeError):
            while await page.wake.wait():
                page.wake.clear()
                if not (page.is_ready and page.unsent):
                    continue
                role = "owner" if page is self._owner else "watcher" if self._owner else "free"
                own = self._topics | {"role": json.dumps({"role": role, "refusal": page.refusal})}
                batch = ",".join(f'"{topic}":{own[topic]}' for topic in page.unsent)
                page.unsent, page.is_ready, page.refusal = set(), False, None
                await socket.send_text(f"{{{batch}}}")
