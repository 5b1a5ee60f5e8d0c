"""The report in a real browser, with the network off."""

import cmath
import math
import re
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
    with chromium("--disable-gpu") as opened:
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
    page.problems = problems
    yield page
    context.close()
    assert problems == []


def traces(page, plot):
    page.wait_for_selector("body[data-ready]")
    return page.evaluate(f"document.getElementById('{plot}').data")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    failing = {"name": HOSTILE, "steer_deg": 30, "method": "uniform", "sidelobe_db": -10}
    failing |= {"pointing_deg": 2, "frequencies_hz": [10.32e9, 11.5e9]}
    data = example(
        beam=[*example()["beam"], failing],
        frequencies_hz=[10.32e9],
        board={"serial": HOSTILE},
        sim={"snr_db": 70},
    )
    return folder, beamhil.run(beamhil.parse_project(data), folder)


@pytest.fixture(scope="module")
def loaded(browser, run):
    with opened(browser, run[0]) as page:
        traces(page, "cut")
        yield page, page.evaluate("[shown.beam.name, shown.cut.frequency_hz]")


@pytest.fixture
def page(loaded):
    """Loading Plotly is most of a test's time, so they share a page, put back as it opened."""
    page, (name, hz) = loaded
    yield page
    page.emulate_media(media="screen")
    page.evaluate(
        """([name, hz]) => {
          dispatchEvent(new Event("afterprint"));
          if (shown.beam.name !== name || shown.cut.frequency_hz !== hz || shown.check) {
            choose(name, hz);
          }
          scrollTo(0, 0);
        }""",
        [name, hz],
    )
    problems, page.problems[:] = list(page.problems), []
    assert problems == []


SQUINTED_DEG = math.degrees(math.asin(0.5 * 10.3 / 11.5))


def named(page, plot, name):
    return next(trace for trace in traces(page, plot) if trace.get("name") == name)


def print_preview(page):
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.emulate_media(media="print")
    page.wait_for_selector("body[data-ready]")


def test_the_verdict_leads_and_the_bench_is_called_simulated(page):
    assert page.inner_text("main > :first-child h1") == "FAIL"
    assert "Simulated bench" in page.inner_text("#basis")
    assert page.locator("#worst .chip").first.inner_text() == "fail"
    assert (
        page.evaluate("document.getElementById('worst').offsetTop") < page.viewport_size["height"]
    )


def test_the_selectors_draw_the_chosen_cut(page, run):
    def measured():
        line = next(trace for trace in traces(page, "cut") if trace["name"] == "simulated")
        return line["x"][line["y"].index(max(line["y"]))], line["y"]

    assert measured()[0] == pytest.approx(SQUINTED_DEG, abs=1.5)
    page.select_option("#beam", index=0)
    page.select_option("#frequency", label="10.3 GHz")
    peak_deg, levels_db = measured()
    # The samples are 2° apart, and the nearest to the peak is the highest.
    assert peak_deg == pytest.approx(run[1].beams[0].figures[0].peak_deg, abs=1)
    assert {trace["name"] for trace in traces(page, "polar")} == {
        *("simulated", "predicted", "before calibration", "limit", "noise floor")
    }
    verified = [one["y"][0] for one in traces(page, "trim") if one.get("meta") == "verified"]
    nulls = [check for check in run[1].beams[0].checks if check.kind == "null"]
    assert round(max(check.measured_db for check in nulls), 2) in verified
    page.select_option("#frequency", label="10.32 GHz")
    assert measured()[1] != levels_db
    assert "10.32 GHz" in page.inner_text("#checks")
    assert len(traces(page, "heat")[0]["z"]) == 2
    assert len(traces(page, "gains")[0]["y"]) == 8
    page.locator("#worst tbody tr").first.click()
    assert measured()[0] == pytest.approx(SQUINTED_DEG, abs=1.5)


def test_a_squinting_beam_says_where_and_is_plotted_against_frequency(page):
    traces(page, "cut")
    _, check, where, frequency, *_ = page.locator("#worst td").all_inner_texts()
    assert (check, frequency) == ("pointing", "11.5 GHz")
    assert float(where.removesuffix("°")) == pytest.approx(SQUINTED_DEG, abs=0.8)
    assert re.search(r"pointing [\d.]+°: fail", page.text_content("#cut .infolayer"))
    pointing = named(page, "band-pointing", "az")
    assert pointing["x"] == [10.3, 10.32, 11.5]
    assert pointing["y"] == pytest.approx([0, 0, SQUINTED_DEG - 30], abs=0.8)
    margins = named(page, "band-margins", "pointing (°)")["y"]
    assert margins == pytest.approx([2, 2, 2 - 30 + SQUINTED_DEG], abs=0.8)


def test_a_zoom_keeps_its_scale_lasts_over_frequencies_and_is_reset(page):
    def ranges():
        traces(page, "cut")
        return page.evaluate("['xaxis', 'yaxis'].map((name) => cut.layout[name].range)")

    def zoom():
        page.locator("#cut").scroll_into_view_if_needed()
        box = page.locator("#cut").bounding_box()
        page.mouse.move(box["x"] + 300, box["y"] + 100)
        page.mouse.down()
        page.mouse.move(box["x"] + 335, box["y"] + 200, steps=3)
        page.mouse.up()
        page.wait_for_function("cut.layout.xaxis.range[0] > -90")
        return ranges()

    whole, zoomed = ranges(), zoom()
    assert zoomed[0][1] - zoomed[0][0] < 12 and page.locator("#cut .xtick").count() >= 4
    page.select_option("#frequency", index=0)
    assert ranges() == zoomed
    with page.expect_download() as saved:
        page.locator("#cut [data-title='Save as a picture']").dispatch_event("click")
    assert saved.value.suggested_filename.endswith("_10.3_GHz_pattern.png")
    title = page.evaluate("picture(cut).figure.layout.title.text")
    assert "10.3 GHz" in title and "Serial number &lt;/script&gt;" in title and "FAIL" in title
    page.locator("#cut [data-title=Reset]").dispatch_event("click")
    assert ranges() == whole
    zoom()
    page.select_option("#beam", index=0)
    other = ranges()
    assert other[0] == [-90, 90] and other[1] != whole[1]
    zoom()
    page.locator("#cut").dblclick()
    page.wait_for_function("cut.layout.xaxis.range[0] === -90")
    assert ranges() == other


def test_the_keyboard_chooses_a_row_and_a_reload_keeps_it(page, run):
    page.locator("h1").click()
    page.keyboard.press("Tab")
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    name, check = run[1].worst(2)[1]
    page.reload()
    traces(page, "cut")
    assert page.evaluate("shown.beam.name") == name
    assert float(page.input_value("#frequency")) == check.frequency_hz != 11.5e9
    assert page.is_hidden("#missing")
    page.evaluate("location.hash = 'beam=gone'")
    page.wait_for_selector("#missing >> text=no plots of gone")


def test_hovering_shows_values(page):
    traces(page, "cut")
    page.locator("#cut").hover()
    page.wait_for_selector("#cut .hoverlayer >> text=/simulated : .*dB/")
    assert "predicted" in page.text_content("#cut .hoverlayer")


def test_names_stay_text(page):
    traces(page, "heat")
    assert page.title().startswith("FAIL")
    assert page.locator("img, main b").count() == 0
    assert page.locator("#worst .name").first.text_content() == HOSTILE
    assert "<b>%{x}</b>" in page.text_content("#heat .yaxislayer-above")


def test_printing_draws_every_beam_within_the_page(page):
    traces(page, "cut")
    page.select_option("#beam", index=0)
    # As for a table so large that these two have no plots.
    page.evaluate("data.outcomes.push(['lost', 'fail'], ['fine', 'pass'])")
    print_preview(page)
    assert page.locator("#printed h3").first.text_content() == f"{HOSTILE} at 11.5 GHz"
    assert page.inner_text("#printed .notice") == (
        "Plots are printed for 2 of 4 beams. Left out: 1 that passed. "
        "Left out, and not passed: lost (fail)."
    )
    assert "Serial number </script>" in page.inner_text(".running")
    assert "FAIL" in page.inner_text(".running")
    assert page.locator("#printed .band .js-plotly-plot").count() >= 6
    widths = page.eval_on_selector_all(".main-svg", "s => s.map(e => e.clientWidth)")
    assert 300 < max(widths) <= 690
    assert page.pdf(page_ranges="1").startswith(b"%PDF")
    page.evaluate("data.outcomes.length = 2")


def test_a_planar_array_gets_a_map(browser, tmp_path):
    """2 × 2 elements, half a wave apart: |F| = cos(π·u/2) · cos(π·(v − v₀)/2)."""

    def level_db(u, v):
        return 20 * math.log10(abs(math.cos(math.pi * u / 2) * math.cos(math.pi * (v - v0) / 2)))

    beam = {"steer_elevation_deg": 20, "method": "uniform"}
    keys = perfect([beam], 4, array={"rows": 2})
    table = beamhil.build_table(beamhil.parse_project(keys))
    # The codes' own steering: a phase of −π·v₀ from one row to the next.
    v0 = -cmath.phase(table.weights[0][2] / table.weights[0][0]) / math.pi
    notch = {"from_deg": 41, "to_deg": 50, "elevation_from_deg": -30, "elevation_to_deg": -21}
    beam |= {"mainlobe_deg": 60, "notches": [notch | {"depth_db": -30}]}
    beamhil.run(beamhil.parse_project(keys | {"beam": [beam]}), tmp_path, table=table)
    corner = math.sin(math.radians(41)) * math.cos(math.radians(21)), -math.sin(math.radians(21))
    with opened(browser, tmp_path) as page:
        assert "az 41.0°, el -21.0°" in page.inner_text("#worst")
        heat = page.evaluate("(({ x, y, z }) => [x[150], y[90], z[90][150]])(map.data[0])")
        assert heat[2] == pytest.approx(level_db(*heat[:2]), abs=0.1)
        drawn = page.evaluate("map.data.slice(1).map(({ name, x, y }) => [name, [x, y]])")
        drawn = dict(map(tuple, drawn))
        assert [own[0] for own in drawn["worst"]] == pytest.approx(corner, abs=0.002)
        assert drawn["notch"][0][0] == pytest.approx(math.sin(math.radians(41)) * 0.75**0.5)
        assert max(drawn["main lobe"][1][:-1]) == pytest.approx(math.sin(math.radians(80)), 1e-3)
        across, upright = (named(page, plot, "inferred") for plot in ("across", "upright"))
        assert across["y"][across["x"].index(0)] == pytest.approx(level_db(0, corner[1]), abs=0.05)
        u = math.sin(math.radians(41))
        assert upright["y"][upright["x"].index(0)] == pytest.approx(level_db(u, 0), abs=0.05)
        assert named(page, "upright", "limit")["x"][::39] == [-30, -21]
        print_preview(page)
        assert page.locator("#printed .square .heatmaplayer image").count() == 1


def test_a_failed_crossover_is_marked_at_its_frequency(browser, tmp_path):
    family = {"name": "f", "method": "uniform", "steer_deg": [-15, 0, 15], "min_crossover_db": -2}
    keys = perfect(None, family=[family | {"frequency_hz": [10.3e9, 11e9]}])
    project = beamhil.parse_project(keys)
    result = beamhil.run(project, tmp_path, table=beamhil.build_table(project))
    assert {beam.outcome for beam in result.beams} == {"pass"}
    with opened(browser, tmp_path) as page:
        # Beams are narrower at the higher frequency, and cross halfway between their directions.
        assert len(traces(page, "heat")[0]["y"]) == 3
        assert re.search(r"Crossover of .*11 GHz.*, fail", page.text_content("#heat .infolayer"))
        assert abs(page.evaluate("heat.layout.shapes[0].x0")) == pytest.approx(7.5, abs=0.3)
        page.locator("#worst tbody tr").nth(1).dispatch_event("click")
        assert "at 10.3 GHz" in page.inner_text("#heat-frequency") and page.is_hidden("#missing")


def test_a_run_with_no_verdict_says_why(browser, tmp_path):
    beamhil.run(beamhil.parse_project(example(sim={"fault_rate": 1})), tmp_path)
    with opened(browser, tmp_path) as page:
        assert page.inner_text("h1") == "ERROR"
        assert "timed out" in page.inner_text("#messages")
        page.emulate_media(media="print")
        assert "Signed" in page.inner_text(".sign") and page.is_visible(".sign")
        assert "ERROR" in page.inner_text(".running") and page.is_visible(".running")


def test_a_scanners_report_draws_the_aperture_and_names_the_dead_element(browser, tmp_path):
    beamhil.run(scanned(sim={"dead_channels": [6]}), tmp_path)
    with opened(browser, tmp_path) as page:
        levels, elements, bad = traces(page, "amplitude")
        assert (len(elements["x"]), bad["x"], bad["y"]) == (16, [7], [-7])
        assert len(levels["z"]) == len(traces(page, "phase")[0]["y"])
        assert "Element 6, at row 1, column 2: dead." in page.inner_text("#aperture")
        assert "with 1 dead channel" in page.inner_text("h1")
        dead = named(page, "health", "dead")
        assert (dead["x"], dead["y"], dead["text"]) == ([7], [-7], ["6"])
        assert page.locator("#bad td").all_inner_texts()[:4] == ["6", "dead", "1", "2"]
        assert len(traces(page, "gain-map")[0]["x"]) == 15
