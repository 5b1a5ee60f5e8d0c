"""The live page in Chromium: on the simulator, and on a CN0566 behind its emulator."""

import re
import tomllib

import numpy as np
import pytest
from playwright.sync_api import expect

import beamhil
from beamhil.drivers.emulators.cn0566 import KITS
from beamhil.drivers.sim.settings import SimSource
from beamhil.lut.core.units import to_db
from support import example, write_project
from support.emulated import eventually
from support.live import chromium, drag, live, page_of, spot
from support.served import serving

pytestmark = pytest.mark.slow
expect.set_options(timeout=60_000)

HOSTILE = '<img src=x onerror="document.title=1"> "&amp;'


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    with live(folder := tmp_path_factory.mktemp("live")) as served:
        served.folder = folder
        yield served


@pytest.fixture
def page(browser, demo):
    with page_of(browser, demo) as opened:
        # The last test's page may not have gone yet.
        assert eventually(lambda: opened.evaluate("send('take'), isOwner()"))
        opened.select_option("#entry", "broadside")
        yield opened


def trace(page, name, plot="cut"):
    """As Plotly has it, once the scan is of the beam that was last asked for."""
    serial = str(page.evaluate("own.serial"))
    expect(page.locator("body")).to_have_attribute("data-scan-serial", serial)
    page.evaluate("new Promise(requestAnimationFrame)")
    found = page.evaluate(
        "([plot, name]) => window[plot].data.find((t) => t.name === name)", [plot, name]
    )
    return np.array(found.get("x") or found["theta"]), np.array(found.get("y") or found["r"], float)


def peak_deg(page, name="scan", plot="cut"):
    angles_deg, levels_db = trace(page, name, plot)
    return angles_deg[levels_db == levels_db.max()].mean()


def test_it_starts_scanning_on_the_simulator_and_a_drag_steers(page):
    expect(page.locator("#basis")).to_have_text("Simulated bench")
    expect(page.locator("#rf")).to_contain_text("RF off")
    assert peak_deg(page) == pytest.approx(0, abs=1)
    page.click("#hold")
    drag(page, spot(page, 0), spot(page, -25))
    assert [peak_deg(page), peak_deg(page, "predicted")] == pytest.approx([-25, -25], abs=1.5)
    assert eventually(lambda: abs(peak_deg(page, plot="polar") + 25) < 1.5)
    # The line that is drawn, and not only Plotly's data.
    line = page.locator("#cut .js-line[style*='rgb(63, 208, 255)']").get_attribute("d")
    points = np.array(re.findall(r"([-\d.]+),([-\d.]+)", line), float)
    left = spot(page, -90)[0]
    assert left + points[points[:, 1].argmin(), 0] == pytest.approx(spot(page, -25)[0], abs=15)
    assert peak_deg(page, "held") == pytest.approx(0, abs=1)
    angles_deg, limit_db = trace(page, "limit")
    assert set(limit_db[angles_deg > 10]) == {-18} and np.isnan(limit_db[angles_deg == -25])
    row = page.evaluate("[...waterfall.getContext('2d').getImageData(0, 0, 540, 1).data]")
    assert np.reshape(row, (-1, 4)).sum(axis=1).argmax() / 3 - 90 == pytest.approx(-25, abs=3)


def test_a_beam_by_hand_is_saved_as_text_that_builds_the_same_beam(page):
    page.click("[data-tool=null]")
    page.mouse.click(*spot(page, -40))
    page.click("[data-tool=notch]")
    drag(page, spot(page, 50), spot(page, 60))
    angles_deg, levels_db = trace(page, "scan")
    assert levels_db[angles_deg == -40] < -28 and levels_db[np.abs(angles_deg - 55) < 5].max() < -25
    for off in ([], [2]):
        for channel in off:
            page.click(f"[data-channel='{channel}']")
            expect(page.locator(f"[data-channel='{channel}']")).to_contain_text("off")
        angles_deg, levels_db = trace(page, "predicted")
        page.click("#save")
        keys = tomllib.loads(page.locator("#saved textarea").input_value())
        page.keyboard.press("Escape")
        project = beamhil.parse_project(example(**keys))
        assert [(n.from_deg, n.to_deg) for n in project.beams[0].notches] == [(50, 60)]
        field = np.abs(
            beamhil.pattern(project.array, beamhil.build_table(project).weights[0], angles_deg)
        )
        assert field / field.max() == pytest.approx(10 ** (levels_db / 20), abs=0.06)
    assert levels_db[angles_deg == -40] > -25
    page.click("[data-channel='2']")


def test_a_bad_value_is_shown_and_the_last_beam_stays(page):
    page.fill("#steer-deg", "120")
    page.keyboard.press("Enter")
    expect(page.locator("#banner")).to_contain_text("steer_deg")
    page.select_option("#taper", "hann")
    assert peak_deg(page) == pytest.approx(0, abs=1)
    expect(page.locator("#banner")).to_be_hidden()


def test_the_source_is_dragged_found_cancelled_and_followed(page):
    handle = page.locator("[data-grab='source 0']").bounding_box()
    height = handle["y"] + handle["height"] / 2
    drag(page, (handle["x"] + 40, height), (spot(page, -42)[0], height))
    page.click("[data-task=locate]")
    expect(page.locator("#notices")).to_contain_text(re.compile(r"Located -4[12]\.\d°"))
    page.click("[data-task=cancel]")
    for method, by in (("all", r"\. "), ("edge", ", by edge"), ("table", ", by reject")):
        page.select_option("#method", method)
        expect(page.locator("#track-text")).to_contain_text(
            re.compile(rf"Null on −4[0-4]\.\d°{by}")
        )
    page.click("[data-task=follow]")
    expect(page.locator("#track-text")).to_contain_text(re.compile(r"Beam on −4[1-3]"))
    page.click("#stop")
    expect(page.locator("#task")).to_have_text("Stopped")


def test_a_run_gives_its_verdict_and_report_and_no_other_beam_has_it(page, demo):
    page.click("[data-tool=null]")
    page.mouse.click(*spot(page, 30))
    page.click("[data-task=trim]")
    expect(page.locator("#notices")).to_contain_text("Trimmed")
    page.click("text=Run this beam")
    expect(page.locator("#verdict strong")).to_have_text("PASS")
    result = beamhil.load_result(demo.folder / "beamhil-live/run-1/result.json")
    assert result.outcome == "pass" and "null 30°" in [
        check.name for check in result.beams[0].checks
    ]
    (weights,) = beamhil.load_table(demo.folder / "beamhil-live/run-1/table.json").weights
    shown_deg = page.evaluate("got.beam.channels.phase_deg")
    assert shown_deg == pytest.approx(np.angle(weights, deg=True), abs=0.6)
    with page.expect_popup() as report:
        page.click("#report")
    report.value.locator("body[data-ready]").wait_for()
    assert "PASS" in report.value.inner_text("h1")
    report.value.close()
    expect(page.locator("#entry")).to_be_enabled()
    page.mouse.click(*spot(page, -10))
    expect(page.locator("#verdict strong")).to_have_text("Not this beam")


def test_a_second_tab_watches_and_can_stop(browser, demo, page):
    with page_of(browser, demo) as second:
        expect(second.locator("#banner")).to_contain_text("watches")
        expect(second.locator("[data-task=run]")).to_be_disabled()
        second.mouse.click(*spot(second, 40))
        page.mouse.click(*spot(page, 15))
        expect(second.locator("#steer-deg")).to_have_value("15")
        second.click("#stop")
        expect(page.locator("#task")).to_have_text("Stopped")


def test_a_transmitting_plane_asks_first_and_gets_a_map_and_its_health(browser, tmp_path):
    changes = {
        "array": {"elements": 16, "rows": 4},
        "board": {"mode": "tx"},
        "beam": [{"name": HOSTILE}],
    }
    data = example(**changes) | {"sim": {"dead_channels": [5]}}
    with live(tmp_path, write_project(tmp_path, data)) as served, page_of(browser, served) as page:
        expect(page.locator("#entry option").last).to_have_text(HOSTILE)
        page.click("[data-task=calibrate]")
        expect(page.locator("#confirm")).to_contain_text("The positioner will move")
        page.click("#confirm [value=no]")
        assert page.inner_text("#task") == "Stopped"
        page.click("[data-task=calibrate]")
        page.click("#confirm [value=yes]")
        expect(page.locator("#array-note")).to_contain_text("Channel 5 is dead")
        expect(page.locator("#rf")).to_have_text("RF off")
        page.click("#start")
        page.click("#confirm [value=yes]")
        expect(page.locator("#rf")).to_have_text("RF ON")
        box = page.locator("#map").bounding_box()
        pixel = "([axis, at]) => map._fullLayout[axis]._offset + map._fullLayout[axis].l2p(at)"
        x, y = (page.evaluate(pixel, place) for place in (["xaxis", 0.4], ["yaxis", -0.3]))
        page.mouse.click(box["x"] + x, box["y"] + y)
        trace(page, "scan")
        levels_db = np.array(page.evaluate("map.data[0].z"), float)
        v, u = np.argwhere(levels_db == 0).mean(axis=0) / (len(levels_db) - 1) * 2 - 1
        assert (u, v) == pytest.approx((0.4, -0.3), abs=0.04) and page.title() == "beamhil live"
    assert beamhil.load_calibration(tmp_path / "beamhil-live/calibration-1.json").failed == (5,)


def test_on_a_cn0566_the_scan_is_the_true_pattern_and_the_null_is_real(browser, tmp_path):
    with serving({"driver": "cn0566"}, receiver={"driver": "cn0566", "gain_db": 3}) as kit:
        kit.write(project := tmp_path / "kit.toml")
        # The true pattern knows nothing of an offset between the Pluto's two channels.
        KITS[kit.world].pluto.matched = True
        with live(tmp_path, project) as served, page_of(browser, served) as page:
            expect(page.locator("#calibrated")).to_have_text("Not calibrated")
            expect(page.locator("[data-task=cancel]")).to_be_disabled()
            page.click("[data-task=calibrate]")
            expect(page.locator("#confirm")).to_contain_text("one source alone, at 0.0°")
            page.click("#confirm [value=yes]")
            expect(page.locator("#calibrated")).to_have_text("Calibrated")
            expect(page.locator("[data-task=cancel]")).to_be_enabled()
            page.mouse.click(*spot(page, 20))
            angles_deg, levels_db = trace(page, "scan")
            page.click("#stop")
            expect(page.locator("#task")).to_have_text("Stopped")
            true = np.abs(kit.world.pattern(kit.world.codes, angles_deg))
            assert angles_deg[true.argmax()] == pytest.approx(20, abs=1)
            assert 10 ** (levels_db / 20) == pytest.approx(true / true.max(), abs=0.05)

            kit.world.sources = [SimSource(angle_deg=-2)]
            page.click("[data-task=cancel]")
            expect(page.locator("#track-text")).to_contain_text(
                re.compile("Null on .* Median −[3-9]\\d dB")
            )
            depths_db = []
            for _ in range(15):
                depths_db += [
                    np.diff(to_db(kit.world.pattern(kit.world.codes, np.array([20.0, -2]))))
                ]
                page.wait_for_timeout(30)
            assert np.median(depths_db) < -25
