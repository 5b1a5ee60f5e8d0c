"""The summary's page in a real browser, with the network off."""

import pytest

import beamhil
from support.live import chromium
from support.lots import check, stamp

pytestmark = pytest.mark.slow

HOSTILE = '</script><img src=x onerror="document.title=1"> <b>%{x}</b> "&amp;'


def test_the_page_plots_pages_and_prints_with_users_text_as_text(tmp_path):
    for k in range(6):
        many = [check(-20.0 - n - k % 3, name=f"lobe {n}") for n in range(130)]
        beams = {"b": many, HOSTILE: [check(-14.0 + k)]}
        stamp(tmp_path / "lot" / str(k), f"{HOSTILE}{k}", k, beams)
    (stamp(tmp_path / "lot" / "a&amp;b", "lost", 9) / "result.json").unlink()
    beamhil.summarise_runs(tmp_path / "lot", tmp_path / "page.html")
    with chromium() as browser:
        page, problems = browser.new_context(offline=True).new_page(), []
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on("request", lambda r: r.url.startswith("file") or problems.append(r.url))
        page.goto((tmp_path / "page.html").as_uri())
        page.wait_for_selector("body[data-ready]")

        def plotted():
            traces = page.evaluate("document.getElementById('series').data")
            return {trace["name"]: trace["y"] for trace in traces}

        assert page.inner_text("h1") == "83.3 % final yield"
        assert "1 run left out. The final yield may be as low as 71.4 %" in page.inner_text(
            "header"
        )
        assert "a&amp;b" in page.inner_text("#left-out")
        assert plotted() == {"pass": [-14, -13, -12, -11, -10], "fail": [-9]}
        assert HOSTILE in page.inner_text("#chosen h3")
        assert "<img" not in "".join(
            page.evaluate("document.getElementById('series').data[0].text")
        )
        assert page.locator("#units td").first.inner_text() == f"{HOSTILE}5"
        assert page.locator("img").count() == 0
        assert page.locator("#checks tbody tr").count() == 20
        page.fill("#checks input", "lobe 129")
        page.locator("#checks tbody tr").press("Enter")
        assert plotted() == {"pass": [-149, -150, -151] * 2}
        page.fill("#checks input", "")
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        assert (
            page.inner_text("#checks .count") == "Rows 1 to 100 of 131. The rest are not printed."
        )
    assert problems == []
