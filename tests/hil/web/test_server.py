"""`beamhil live` with no browser: who may reach it, and what it leaves switched on."""

import http.client
import json
import signal
import socket

import pytest
from starlette.requests import HTTPConnection
from websockets.client import ClientProtocol
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect
from websockets.uri import parse_uri

from beamhil.web.access import Guard
from support import cli, write_project
from support.emulated import TIMEOUT_S, eventually
from support.live import live
from support.served import changed, serving
from support.transmitter import CRAWL_DEG_PER_S, transmitting_lab

pytestmark = pytest.mark.slow

OFF = {"turntable": False, "source": False, "channels": False}
ON = OFF | {"source": True, "channels": True}
START = {"job": {"task": "scan", "confirmed": True}}


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    with live(tmp_path_factory.mktemp("live")) as served:
        yield served


def status_of(served, path, **headers):
    connection = http.client.HTTPConnection(served.host, timeout=30)
    try:
        connection.request("GET", path, headers=headers)
        return connection.getresponse().status
    finally:
        connection.close()


@pytest.mark.parametrize("path", ["/", "/page.js", "/plotly.js"])
def test_every_request_needs_the_token_the_host_and_the_origin(demo, path):
    whole = f"{path}?{demo.query}"
    assert status_of(demo, whole) == status_of(demo, whole, Origin=f"http://{demo.host}") == 200
    for asked in (path, f"{path}?token=", f"{path}?token=%C3%A9", whole[:-1]):
        assert status_of(demo, asked) == 403
    for headers in ({"Host": "bench.example"}, {"Origin": "http://127.0.0.1"}, {"Origin": "null"}):
        assert status_of(demo, whole, **headers) == 403


def test_so_does_the_socket_and_no_other_file_is_served(demo):
    for query, origin in (("", None), (demo.query, "http://bench.example")):
        with pytest.raises(InvalidStatus, match="403"):
            connect(f"ws://{demo.host}/bench?{query}", origin=origin, proxy=None)
    for path in ("/desk.py", "/..%2Fdemo.toml", "/report"):
        assert status_of(demo, f"{path}?{demo.query}") == 404


@pytest.mark.parametrize(
    ("listening", "host", "is_allowed"),
    [
        ("127.0.0.1", "localhost:80", True),
        ("::1", "[::1]:80", True),
        ("127.0.0.1", "192.0.2.7:80", False),
        ("127.0.0.1", "127.0.0.1.bench.example:80", False),
        ("0.0.0.0", "192.0.2.7:80", True),
        ("0.0.0.0", "bench.example:80", False),
        ("bench.example", "Bench.example", True),
    ],
)
def test_which_hosts_are_its_own(listening, host, is_allowed):
    """With no socket, since tests listen on loopback alone."""
    scope = {"type": "http", "headers": [(b"host", host.encode())], "query_string": b"token=t"}
    assert (Guard(None, "t", listening)._refusal(HTTPConnection(scope)) is None) == is_allowed


def test_bad_requests_are_answered_and_the_scan_goes_on(demo):
    bad = {
        "[" * 5000: "recursion",
        "{": "Expecting",
        '{"beam": {"hand": {"steer_deg": NaN}}}': "finite",
        '{"beam": {"hand": {"steer_deg": 91}}}': "steer_deg",
        '{"job": {"task": "dance"}}': "task",
    }
    with demo.client() as page:
        for text, told in bad.items():
            page.send(text)
            page.until("role", lambda role, told=told: told in (role["refusal"] or ""))
        for beam, told in (({"entry": "nope"}, "no beam 'nope'"), ({"off": [8]}, "from 0 to 7")):
            page.send({"beam": beam})
            page.until("status", lambda own, told=told: told in str(own["notices"]))
        count = page.until("scan")["count"]
        page.until("scan", lambda scan: scan["count"] > count + 2)
        assert page.got["beam"]["entry"] == "broadside"


def test_many_stops_at_any_moment_never_end_the_server(demo):
    with demo.client() as page:
        for k in range(60):
            page.send({"job": {"task": ("scan", "cancel", "calibrate", "locate")[k % 4]}})
            page.socket.ping().wait()
            for _ in range(k % 3):
                page.send("stop")
        page.send("stop")
        page.send({"beam": {"serial": 7}, "job": {"task": "scan"}})
        page.until("scan", lambda scan: scan["serial"] == 7)
        assert page.got["status"]["fault"] is None


def test_a_port_in_use_is_bad_input():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = cli("live", "--port", taken.getsockname()[1])
    assert done.exit_code == 2 and "Cannot listen" in done.stderr


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    with transmitting_lab() as lab:
        project = changed(
            lab.project, receiver={"timeout_s": TIMEOUT_S}, calibration={"angle_deg": 20}
        )
        lab.file = write_project(folder, project.data)
        with live(folder, lab.file) as lab.served:
            yield lab


@pytest.fixture
def lab(bench):
    yield bench
    bench.faults["receiver"].queued = []
    assert eventually(lambda: bench.live() == OFF)


def test_rf_and_motion_wait_for_a_confirmed_click_of_the_owner(lab):
    with lab.served.client() as owner, lab.served.client() as watcher:
        sweeps = lab.vna.sweeps
        for page, job, told in (
            (owner, {"task": "scan"}, "switch RF on"),
            (owner, {"task": "calibrate"}, "move the positioner"),
            (watcher, START["job"], "only watches"),
        ):
            page.send({"job": job})
            page.until("role", lambda role, told=told: told in (role["refusal"] or ""))
        assert lab.vna.sweeps == sweeps and owner.got["status"]["rf"] == "off"
        owner.send(START)
        assert eventually(lambda: lab.live() == ON)
        watcher.until("status", lambda own: own["rf"] == "on")
        watcher.send("stop")
        watcher.until("status", lambda own: own["rf"] == "off")
        assert lab.live() == OFF


def test_rf_goes_off_with_the_last_page_and_stays_off_for_the_next(lab):
    with lab.served.client() as watcher_to_be:
        watcher_to_be.send(START)
        assert eventually(lambda: lab.live() == ON)
        with lab.served.client() as second:
            second.until("role", lambda role: role["role"] == "watcher")
            watcher_to_be.socket.close()
            second.until("role", lambda role: role["role"] == "free")
            assert lab.live() == ON
            second.send("take")
            second.until("role", lambda role: role["role"] == "owner")
    assert eventually(lambda: lab.live() == OFF)
    with lab.served.client() as page:
        page.until("status", lambda own: own["rf"] == "off" and own["task"] is None)


def test_and_with_a_page_that_has_fallen_silent(lab):
    """As when its computer sleeps: the connection stays, and pings go unanswered."""
    client = ClientProtocol(parse_uri(f"ws://{lab.served.host}/bench?{lab.served.query}"))
    host, port = lab.served.host.split(":")
    with socket.create_connection((host, int(port)), timeout=30) as silent:
        client.send_request(client.connect())
        silent.sendall(*client.data_to_send())
        while not client.events_received():
            client.receive_data(silent.recv(4096))
        client.send_text(json.dumps(START).encode())
        silent.sendall(b"".join(client.data_to_send()))
        assert eventually(lambda: lab.live() == ON)
        assert eventually(lambda: lab.live() == OFF, 30)


@pytest.mark.parametrize("task", ["calibrate", "run"])
def test_stop_halts_a_mount_in_mid_move(lab, task):
    lab.mount.speed_deg_per_s = 10 * CRAWL_DEG_PER_S
    with lab.served.client() as page:
        page.send({"job": {"task": task, "confirmed": True}})
        page.until("status", lambda own: own["moves"])
        assert eventually(lambda: lab.mount.moving)
        page.send("stop")
        page.until("status", lambda own: not own["moves"] and own["task"] is None)
        assert lab.live() == OFF and page.got.get("verdict") is None


def test_a_lost_source_is_not_called_off_and_the_next_start_connects_afresh(lab):
    with lab.served.client() as page:
        page.send(START)
        assert eventually(lambda: lab.live() == ON)
        page.until("status", lambda own: own["rf"] == "on" and not own["fault"])
        lab.faults["receiver"].queued = ["drop"] * 1000
        assert page.until("status", lambda own: own["fault"])["rf"] == "unknown"
        first = page.got["status"]["notices"][-1]["id"]
        page.send(START)
        status = page.until("status", lambda own: own["fault"] and own["notices"][-1]["id"] > first)
        assert (status["rf"], status["unsafe"]) == ("unknown", ["receiver"])
        lab.faults["receiver"].queued = []
        count = page.got.get("scan", {"count": 0})["count"]
        page.send(START)
        page.until("scan", lambda scan: scan["count"] > count)
        assert (page.got["status"]["fault"], page.got["status"]["rf"]) == (None, "on")
        page.send("stop")
        page.until("status", lambda own: own["rf"] == "off" and not own["unsafe"])


def test_a_source_that_cannot_be_switched_off_is_not_called_off(tmp_path):
    with serving({"driver": "serial"}, receiver={"driver": "nanovna"}, frequency_hz=9e8) as kit:
        kit.write(project := tmp_path / "kit.toml")
        with live(tmp_path, project) as served, served.client() as page:
            page.send(START)
            page.until("scan")
            page.send("stop")
            assert page.until("status", lambda own: own["task"] is None)["rf"] == "radiating"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_the_terminal_ends_it_and_leaves_rf_off(lab, tmp_path, number):
    with live(tmp_path, lab.file) as served, served.client() as page:
        page.send(START)
        assert eventually(lambda: lab.live() == ON)
        if number == signal.SIGTERM:
            page.send("stop")
        served.process.send_signal(number)
        assert served.process.wait(30) == 130
    assert list(tmp_path.iterdir()) == []
