"""`beamhil live` in a process of its own, and its page in Chromium."""

import json
import signal
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from urllib.parse import urlsplit

from playwright.sync_api import sync_playwright
from websockets.sync.client import connect

from support import program


@dataclass
class Live:
    process: subprocess.Popen
    url: str

    @property
    def host(self):
        return urlsplit(self.url).netloc

    @property
    def query(self):
        return urlsplit(self.url).query

    @contextmanager
    def client(self, **keys):
        with connect(f"ws://{self.host}/bench?{self.query}", proxy=None, **keys) as socket:
            yield Client(socket)


class Client:
    """A page with nothing to draw."""

    def __init__(self, socket):
        self.socket, self.got = socket, {}

    def send(self, message):
        self.socket.send(message if isinstance(message, str) else json.dumps(message))

    def until(self, topic, holds=bool, batches=5000):
        """The topic, once it is so. What has already come counts."""
        for _ in range(batches):
            if self.got.get(topic) and holds(self.got[topic]):
                return self.got[topic]
            self.got |= json.loads(self.socket.recv(timeout=60))
            self.socket.send("drawn")
        raise AssertionError(f"{topic} stayed {self.got.get(topic)!r:.600}")


@contextmanager
def live(folder, *args):
    command = [sys.executable, "-m", "beamhil", "live", *map(str, args)]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        try:
            url = process.stdout.readline().strip()
            assert url.startswith("http://127.0.0.1:")
            yield Live(process, url)
        finally:
            process.send_signal(signal.SIGTERM)
            try:
                process.wait(30)
            finally:
                process.kill()


@contextmanager
def chromium(*more_flags):
    path = program("chromium")
    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
        browser = playwright.chromium.launch(executable_path=path, args=[*flags, *more_flags])
        yield browser
        browser.close()


@contextmanager
def page_of(browser, served, width=1440, height=900):
    """It fails on an error in the page, and on a request to any other server."""
    context = browser.new_context(viewport={"width": width, "height": height})
    page, problems = context.new_page(), []
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("console", lambda line: line.type == "error" and problems.append(line.text))
    own = (f"http://{served.host}/", "blob:", "data:")
    page.on("request", lambda asked: asked.url.startswith(own) or problems.append(asked.url))
    page.goto(served.url)
    page.locator("body[data-serial]").wait_for()
    yield page
    context.close()
    assert problems == [], problems


def spot(page, angle_deg, down=0.6):
    """The point of the rectangular plot at an angle, by Plotly's own axis."""
    box = page.locator("#cut").bounding_box()
    x = page.evaluate(
        "(a) => { const x = cut._fullLayout.xaxis; return x._offset + x.l2p(a); }", angle_deg
    )
    return box["x"] + x, box["y"] + down * box["height"]


def drag(page, start, end, steps=6):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=steps)
    page.mouse.up()
