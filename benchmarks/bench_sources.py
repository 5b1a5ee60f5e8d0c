"""Finding a source and keeping a null on it, judged by the simulator's truth.

The array is eight dipoles that NEC2 solved, with noise 60 dB down. The controller knows only their
places, and calibrates at broadside. Each seed is another board.
"""

import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from harness import Row, show

import beamhil

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.benches import dipoles
from support.sources import TILE, moving, room

BOARDS, FEW_BOARDS = 20, 6
READING_MS = 10.0
KINDS = {"complex": False, "power": True}
PATHS_DEG = ((18, 60), (-60, -18))
NOTCHES = {"name": "reject", "mainlobe_deg": 15, "notch_width_deg": 4, "notch_depth_db": -40}
NOTCHES |= {"min_gain_db": -2}
WAYS: dict[str, dict[str, Any]] = {
    "all": {},
    "edge": {"edge_prom": {"steer_deg": [0]}},
    "table": {"family": [NOTCHES | {"notch_deg": [*range(-60, -18, 2), *range(20, 62, 2)]}]},
}


def one_source(kind: str) -> Row:
    errors_deg, covered, readings, wrong = [], [], [], 0
    for seed in range(BOARDS):
        with room(KINDS[kind], {"seed": seed}) as own:
            for angle_deg in np.linspace(-50, 50, 21):
                own.place({"angle_deg": angle_deg})
                found = beamhil.locate(*own.inputs)
                errors_deg.append(abs(found.sources[0].angle_deg - angle_deg))
                covered.append(errors_deg[-1] < found.sources[0].uncertainty_deg)
                readings.append(found.readings)
                wrong += len(found.sources) != 1
    most = 24 if KINDS[kind] else 12
    figure = (
        f"median {np.median(errors_deg):.2f}°, worst {max(errors_deg):.2f}°; {min(readings)} to "
        f"{max(readings)} readings; {np.mean(covered):.1%} within their uncertainty; {wrong} false"
    )
    is_met = max(errors_deg) < 1 and max(readings) <= most and not wrong
    return Row(f"One source within ±50°, {kind}", figure, f"1° from {most}", is_met)


def two_sources(kind: str, is_planar: bool) -> Row:
    """Locked to each other at any phase, a half-power beamwidth apart."""
    random, apart, errors_deg = np.random.default_rng(0), 0.47 if is_planar else 0.232, []
    for seed in range(FEW_BOARDS):
        changes = (
            TILE | {"sim": TILE["sim"] | {"seed": seed}} if is_planar else {"sim": {"seed": seed}}
        )
        with room(KINDS[kind], **changes) as own:
            for _ in range(15):
                pair_deg = np.degrees(
                    np.arcsin(random.uniform(-0.6, 0.6 - apart) + np.array([0, apart]))
                )
                own.place(
                    *({"angle_deg": a, "phase_deg": random.uniform(0, 360)} for a in pair_deg)
                )
                try:
                    found_deg = sorted(s.angle_deg for s in beamhil.locate(*own.inputs).sources)
                except beamhil.BenchError:
                    found_deg = []
                errors_deg.append(
                    np.abs(found_deg - pair_deg).max() if len(found_deg) == 2 else np.nan
                )
    figure = (
        f"{np.isfinite(errors_deg).sum()} of {len(errors_deg)} told apart; median "
        f"{np.nanmedian(errors_deg):.1f}°, worst {np.nanmax(errors_deg):.1f}°"
    )
    return Row(f"Two sources a beamwidth apart{', 4×4' * is_planar}, {kind}", figure, "", None)


def held(kind: str, method: str, is_known: bool = False, wanted: bool = False) -> Row:
    levels_db, losses_db = [], []
    for seed in range(BOARDS if method == "all" and not wanted else FEW_BOARDS):
        changes = WAYS[method] | ({"array": dipoles()} if is_known else {})
        with room(KINDS[kind], {"seed": seed}, **changes) as own:
            table = beamhil.build_table(own.project, own.calibration)
            plain = own.world.pattern(table.entry("wanted").codes, np.zeros(1))
            for path_deg in PATHS_DEG:
                own.place(moving(*path_deg, level_db=10 * wanted), *[{"angle_deg": 0}] * wanted)
                beamhil.cancel(*own.inputs, 800, method=method, table=table)
                levels_db.append(np.median(own.rejection_db()))
                losses_db.append(np.median(20 * np.log10(abs(plain)) - own.true_db((0, 0))))
    work = f"A source at 0.05° a reading, {method}, {kind}"
    work += ", patterns known" * is_known + ", 10 dB above a wanted one" * wanted
    figure = (
        f"{np.median(levels_db):.1f} dB (worst run {max(levels_db):.1f}) for "
        f"{np.median(losses_db):.2f} dB (worst run {max(losses_db):.2f})"
    )
    if wanted:
        return Row(work, figure, "", None)
    return Row(work, figure, "−30 dB for 1 dB", max(levels_db) <= -30 and max(losses_db) <= 1)


def update_time(method: str) -> Row:
    """From one reading's return to the next write, which is all that the controller adds."""
    times_ms = []
    for power_only in KINDS.values():
        with room(power_only, {"patterns": None}, array={"elements": 16}, **WAYS[method]) as own:
            own.place(moving(20, 60))
            bench, gaps_s, read_s = own.bench, [], [np.nan]
            load, trigger = bench.load, bench.trigger

            def timed_load(
                write: Any, load: Any = load, gaps_s: Any = gaps_s, read_s: Any = read_s
            ) -> None:
                gaps_s.append(time.perf_counter() - read_s[0])
                load(write)

            def timed_trigger(hz: Any, trigger: Any = trigger, read_s: Any = read_s) -> Any:
                values, read_s[0] = trigger(hz), time.perf_counter()
                return values

            bench.load, bench.trigger = timed_load, timed_trigger
            history = beamhil.cancel(*own.inputs, 800, method=method).history
            times_ms += [
                1e3 * gaps_s[step.reading - 1] for step in history if step.state == "nulling"
            ]
    median, high = np.percentile(times_ms, [50, 95]) / READING_MS
    most = 1.0 if method == "all" else 0.1
    figure = f"{median:.1%} of a 10 ms reading (95th percentile {high:.1%})"
    return Row(f"One update of 16 channels, {method}", figure, f"under {most:.0%}", high < most)


def run() -> Iterator[Row]:
    yield from map(update_time, WAYS)
    for kind in KINDS:
        yield one_source(kind)
        yield two_sources(kind, False)
        yield two_sources(kind, True)
        yield held(kind, "all")
        yield held(kind, "all", wanted=True)
        for method in ("edge", "table"):
            yield held(kind, method)
            yield held(kind, method, is_known=True)


if __name__ == "__main__":
    show(run())
