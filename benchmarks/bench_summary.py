"""`record summary` on a hundred runs and on a thousand, with its page and its CSV files."""

import json
import sys
import tempfile
import time
import tomllib
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path

import numpy as np
from harness import Row, show

import beamhil

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.lots import check, stamp, with_channels


def make_lot(folder: Path, count: int) -> list[Path]:
    """Copies of one simulated run of the demo's beams, with seeded scatter."""
    data = tomllib.loads((files("beamhil") / "demo.toml").read_text(encoding="utf-8"))
    del data["range"]
    data["sim"] = {"seed": 1, "snr_db": 75}
    source = folder / "source"
    beamhil.run(beamhil.parse_project(data), source)
    beams = json.loads((source / "result.json").read_text(encoding="utf-8"))["beams"]
    random = np.random.default_rng(1)

    def scattered(old):
        unit = "db" if old["limit_deg"] is None else "deg"
        value = old[f"measured_{unit}"] + random.normal(0, 0.3 if unit == "db" else 0.05)
        return check(value, old[f"limit_{unit}"], old["name"], old["kind"], unit)

    return [
        stamp(
            folder / "lot" / f"SN-{k:04}",
            f"SN-{k:04}",
            k / 2,
            {beam["name"]: [*map(scattered, beam["checks"])] for beam in beams},
            source=source,
            edit=with_channels(random.normal(0, 0.3, 8), random.normal(0, 4, 8)),
        )
        for k in range(count)
    ]


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        runs = make_lot(folder, 1000)

        def time_s(some: list[Path]) -> float:
            start_s = time.process_time()
            assert beamhil.summarise_runs(some, folder / "summary")["units"] == len(some)
            return time.process_time() - start_s

        time_s(runs[:10])
        # The same runs either way, and the hundreds before and after, so that drift cancels.
        hundreds_s = [time_s(runs[k : k + 100]) for k in range(0, 500, 100)]
        thousand_s = time_s(runs)
        hundreds_s += [time_s(runs[k : k + 100]) for k in range(500, 1000, 100)]
        ratio = thousand_s / np.mean(hundreds_s)
        yield Row(
            "summarise 1,000 simulated runs of 8 elements and 3 beams, with the page and the CSV",
            f"{ratio:.1f}× the processor time of 100 ({thousand_s:.0f} s)",
            "≤ 11×",
            ratio <= 11,
        )


if __name__ == "__main__":
    show(run())
