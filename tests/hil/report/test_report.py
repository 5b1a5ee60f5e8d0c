"""The report in a real browser, with the network off."""

from contextlib import contextmanager

import pytest

import beamhil
from support import example
from support.live import chromium
from support.ranges import perfect
from support.scanned import scanned

pytestmark = pytest.mark.slow

HOSTILE = '</script><img src=x onerror="document.title=1"> <b>%{x}</b> "&amp;\nnext'


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


@contextmanager
def opened(browser, folder):
    context = browser.new_context(offline=True)
    page, problems = context.new_page(), []
    url = (folder / "report.html").as_uri()
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("console", lambda line: line.type == "error" and problems.append(line.text))
    page.on("request", lambda r: r.url.startswith(("http", "ws")) and problems.append(r.url))
    page.goto(url)
    yield page
    context.close()
    assert problems == []


def traces(page, plot):
    page.wait_for_selector("body[data-ready]")
    return page.evaluate(f"document.getElementById('{plot}').data")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    failing = {"name": HOSTILE, "steer_deg": 30, "method": "uniform", "sidelobe_db": -20}
    data = example(
        beam=[*example()["beam"], failing],
        frequencies_hz=[10.32e9],
        board={"serial": HOSTILE},
        sim={"snr_db": 65},
    )
    return folder, beamhil.run(beamhil.parse_project(data), folder)


def test_the_verdict_leads_and_the_bench_is_called_simulated(browser, run):
    with opened(browser, run[0]) as page:
        assert page.inner_text("main > :first-child h1") == "FAIL"
        assert "Simulated bench" in page.inner_text("#basis")
        assert page.locator("#worst .chip").first.inner_text() == "fail"
        assert page.locator("#worst").bounding_box()["y"] < page.viewport_size["height"]


def test_the_selectors_draw_the_chosen_cut(browser, run):
    with opened(browser, run[0]) as page:

        def measured():
            line = next(trace for trace in traces(page, "cut") if trace["name"] == "simulated")
            return line["x"][line["y"].index(max(line["y"]))], line["y"]

        assert measured()[0] == pytest.approx(30, abs=2)
        page.select_option("#beam", index=0)
        peak_deg, levels_db = measured()
        # The samples are 2° apart, and the nearest to the peak is the highest.
        assert peak_deg == pytest.approx(run[1].beams[0].figures[0].peak_deg, abs=1)
        assert {trace["name"] for trace in traces(page, "polar")} == {
            *("simulated", "predicted", "before calibration", "limit", "noise floor")
        }
        assert len(traces(page, "trim")) >= 2
        page.select_option("#frequency", label="10.32 GHz")
        assert measured()[1] != levels_db
        assert "at 10.32 GHz" in page.inner_text("#checks")
        assert len(traces(page, "heat")[0]["z"]) == 2
        assert len(traces(page, "gains")[0]["y"]) == 8
        page.locator("#worst tbody tr").first.click()
        assert measured()[0] == pytest.approx(30, abs=2)


def test_hovering_shows_values(browser, run):
    with opened(browser, run[0]) as page:
        traces(page, "cut")
        page.locator("#cut").hover()
        page.wait_for_selector("#cut .hoverlayer >> text=/simulated : .*dB/")
        assert "predicted" in page.text_content("#cut .hoverlayer")


def test_names_stay_text(browser, run):
    with opened(browser, run[0]) as page:
        traces(page, "heat")
        assert page.title().startswith("FAIL")
        assert page.locator("img, main b").count() == 0
        assert page.locator("#worst .name").first.text_content() == HOSTILE
        assert "<b>%{x}</b>" in page.text_content("#heat .yaxislayer-above")


def test_printing_draws_every_beam_within_the_page(browser, run):
    with opened(browser, run[0]) as page:
        traces(page, "cut")
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        page.wait_for_selector("body[data-ready]")
        assert page.locator("#printed .js-plotly-plot").count() == 2
        widths = page.eval_on_selector_all(".main-svg", "s => s.map(e => e.clientWidth)")
        assert 300 < max(widths) <= 690
        assert page.pdf().startswith(b"%PDF")


def test_a_planar_array_gets_a_map(browser, tmp_path):
    project = beamhil.parse_project(perfect([{"steer_elevation_deg": 20}], 4, array={"rows": 2}))
    assert beamhil.run(project, tmp_path, table=beamhil.build_table(project)).passed
    with opened(browser, tmp_path) as page:
        (heat,) = traces(page, "map")
        assert heat["z"][heat["y"].index(20)][heat["x"].index(0)] == pytest.approx(0, abs=0.1)


def test_a_run_with_no_verdict_says_why(browser, tmp_path):
    beamhil.run(beamhil.parse_project(example(sim={"fault_rate": 1})), tmp_path)
    with opened(browser, tmp_path) as page:
        assert page.inner_text("h1") == "ERROR"
        assert "timed out" in page.inner_text("#messages")


def test_a_scanners_report_draws_the_aperture_and_names_the_dead_element(browser, tmp_path):
    beamhil.run(scanned(sim={"dead_channels": [6]}), tmp_path)
    with opened(browser, tmp_path) as page:
        levels, elements, bad = traces(page, "amplitude")
        assert (len(elements["x"]), bad["x"], bad["y"]) == (16, [7], [-7])
        assert len(levels["z"]) == len(traces(page, "phase")[0]["y"])
        assert "Element 6, at row 1, column 2: dead." in page.inner_text("#aperture")
