"""The live page on its built-in simulator, in headless Chromium on the same cores. Linux only."""

import re
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from harness import Row, show

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.live import chromium, drag, live, page_of, spot

MINUTES = 10
WATCH = """() => {
  window.seen = { scans: 0, asked: new Map(), predicted: [], scanned: [] };
  addEventListener("pointermove", (event) => {
    if (event.buttons) seen.asked.set(own.serial, event.timeStamp);
  });
  // Plotly may take one more frame. A timer then follows that frame's paint.
  new MutationObserver((changes) => changes.forEach(({ attributeName: name, oldValue: old }) => {
    const value = document.body.getAttribute(name);
    if (value === old) return;
    if (name === "data-scan") seen.scans += 1;
    else if (seen.asked.has(Number(value))) {
      const list = name === "data-serial" ? seen.predicted : seen.scanned;
      const since = seen.asked.get(Number(value));
      requestAnimationFrame(() => setTimeout(() => list.push(performance.now() - since)));
    }
  })).observe(document.body, {
    attributeOldValue: true, attributeFilter: ["data-scan", "data-serial", "data-scan-serial"],
  });
}"""


def memory_mb(page: Any, session: Any, pid: int) -> tuple[float, float, int]:
    """The server's resident memory; the page's heap after a collection; and its DOM nodes."""
    page.evaluate("seen.asked.clear(); seen.predicted = []; seen.scanned = []")
    session.send("HeapProfiler.collectGarbage")
    status = Path(f"/proc/{pid}/status").read_text(encoding="utf-8")
    resident_kb = int(re.findall(r"VmRSS:\s*(\d+)", status)[0])
    heap = session.send("Runtime.getHeapUsage")["usedSize"]
    return resident_kb / 1e3, heap / 1e6, session.send("Memory.getDOMCounters")["nodes"]


def use_for_a_minute(page: Any, random: np.random.Generator) -> None:
    """Steering, and every so often a spell of cancelling."""
    end_s = time.monotonic() + 60
    while time.monotonic() < end_s:
        for _ in range(4):
            drag(page, *(spot(page, angle_deg) for angle_deg in random.uniform(-30, 10, 2)))
            page.wait_for_timeout(1000)
        for _ in range(2):
            page.click("[data-task=cancel]")
            page.wait_for_timeout(2500)


def run() -> Iterator[Row]:
    random = np.random.default_rng(0)
    with (
        tempfile.TemporaryDirectory() as folder,
        live(folder) as served,
        chromium() as browser,
        page_of(browser, served) as page,
    ):
        page.evaluate(WATCH)
        page.wait_for_timeout(2000)
        first, start_s = page.evaluate("seen.scans"), time.monotonic()
        page.wait_for_timeout(10_000)
        rate = (page.evaluate("seen.scans") - first) / (time.monotonic() - start_s)
        yield Row("Scans drawn", f"{rate:.1f} a second", "10", rate >= 10)

        page.mouse.move(*spot(page, 0))
        page.mouse.down()
        for angle_deg in random.uniform(-45, 45, 60):
            page.mouse.move(*spot(page, angle_deg))
            page.wait_for_timeout(random.uniform(300, 400))
        page.mouse.up()
        for key, work in (("predicted", "its prediction"), ("scanned", "a new scan of it")):
            median_ms, high_ms = np.percentile(page.evaluate(f"seen.{key}"), [50, 95])
            figure = f"{median_ms:.0f} ms (95th percentile {high_ms:.0f})"
            yield Row(f"From a drag to {work} on screen", figure, "150 ms", high_ms < 150)

        session, samples = page.context.new_cdp_session(page), []
        for _ in range(MINUTES + 1):
            use_for_a_minute(page, random)
            samples.append(memory_mb(page, session, served.process.pid))
        names = ("The server's memory, MB", "The page's heap, MB", "The page's DOM nodes")
        for name, values in zip(names, np.transpose(samples), strict=True):
            figure = f"{values[0]:.1f}, {values[MINUTES // 2]:.1f}, {values[-1]:.1f}"
            work = f"{name}, at 0, {MINUTES // 2} and {MINUTES} minutes of use"
            yield Row(work, figure, "within 10 %", values[-1] < 1.1 * values[0])


if __name__ == "__main__":
    show(run())
