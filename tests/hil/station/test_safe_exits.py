"""However a scan ends, the turntable is stopped, nothing transmits, and nothing stays open."""

import gc
import signal
import subprocess
import sys

import pytest

import beamhil
from beamhil.lut.core.errors import BenchError
from support import write_project
from support.emulated import TIMEOUT_S, eventually
from support.served import changed, open_files
from support.transmitter import CRAWL_DEG_PER_S, transmitting_lab

pytestmark = pytest.mark.slow


@pytest.fixture
def lab():
    with transmitting_lab() as opened:
        yield opened


def break_a_scan(lab, mishap):
    """Scan in this process, and call `mishap` after the first few readings."""
    project = changed(lab.project, **{role: {"timeout_s": TIMEOUT_S} for role in lab.faults})
    struck = []

    def progress(label, done, total):
        if lab.vna.sweeps >= 3 and not struck:
            assert lab.live() == {"turntable": False, "source": True, "channels": True}
            struck.append(True)
            mishap()

    gc.collect()
    files = open_files()
    try:
        with beamhil.open_bench(project) as bench:
            beamhil.scan(project, bench, lab.table, step_deg=10, progress=progress)
    finally:
        assert eventually(lambda: not any(lab.live().values())), lab.live()
        assert eventually(lambda: open_files() <= files)


@pytest.mark.parametrize("fault", ["delay", "drop"])
@pytest.mark.parametrize("lasting", [False, True])
@pytest.mark.parametrize("role", ["receiver", "positioner"])
def test_a_timeout_or_a_dropped_link(lab, role, lasting, fault):
    def mishap():
        if role == "positioner":
            lab.mount.speed_deg_per_s = CRAWL_DEG_PER_S
        # For the turntable, that is after its position has been read and its move has begun.
        lab.faults[role].queued = [None, None] + [fault] * (100 if lasting else 1)

    with pytest.raises(BenchError, match="by hand" if lasting else "Gave up"):
        break_a_scan(lab, mishap)


def test_an_exception(lab):
    def mishap():
        lab.mount.speed_deg_per_s = CRAWL_DEG_PER_S
        lab.mount.seek([90])
        lab.faults["board"].queued = ["drop"]
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        break_a_scan(lab, mishap)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these signals")
@pytest.mark.parametrize(
    ("name", "status", "during"),
    [("SIGINT", 130, "move"), ("SIGTERM", 143, "move"), ("SIGTERM", 143, "sweep")],
)
def test_a_signal_and_its_impatient_repeats(lab, tmp_path, name, status, during):
    lab.table.save(tmp_path / "table.json")
    project = write_project(tmp_path, lab.project.data)
    command = [sys.executable, "-m", "beamhil", "scan", project, "table.json", "--step-deg", "0.05"]
    with subprocess.Popen(
        command,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        # A test runner in the background passes on an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as scan:
        try:
            assert eventually(lambda: lab.vna.sweeps >= 3 or scan.poll() is not None, 60)
            slow = lab.faults["receiver"]
            if during == "move":
                lab.mount.speed_deg_per_s = 0.0
                assert eventually(lambda: lab.mount.moving)
            else:
                slow.delay_s, slow.queued = 4.0, ["delay"]
                assert eventually(lambda: not slow.queued)
            assert lab.live() == {"turntable": during == "move", "source": True, "channels": True}
            # The second signal comes while the receiver is being closed, before the board is.
            slow.delay_s, slow.queued = 2.0, ["delay"]
            scan.send_signal(getattr(signal, name))
            assert eventually(lambda: not slow.queued and not lab.vna.radiating)
            scan.send_signal(getattr(signal, name))
            _, said = scan.communicate(timeout=60)
        finally:
            scan.kill()
    assert scan.returncode == status, said
    assert "Traceback" not in said
    assert lab.live() == {"turntable": False, "source": False, "channels": False}
    assert lab.vna.state["mode"] == "CONT"
