"""Planar near fields: against nec2c, against a measured horn, and against numpy's FFT."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import Row, best_time_s, show
from whole_runs import on_every_core

import beamhil
from beamhil.lut.arrays.array import unit_vectors
from beamhil.lut.core.units import to_db
from beamhil.lut.near_field.plane import Plane
from beamhil.lut.near_field.probes import Probe, ProbeSettings
from beamhil.lut.near_field.transform import Transform
from beamhil.lut.near_field.uncertainty import budget_of

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support import DATA, nec, scanned, tiles

IDEAL = Probe(ProbeSettings(accuracy_mm=0))


def against_nec():
    near = nec.tile_near_fields("nec2c", scanned.FREQUENCY_HZ, 196, 29, 90)
    directions_deg, far = scanned.nec_far_fields(8)
    plane = scanned.tile_plane(29)
    valid, w = (
        plane.is_valid(directions_deg, scanned.FREQUENCY_HZ),
        unit_vectors(*directions_deg.T)[:, 2],
    )
    directions_deg, far, inner = directions_deg[valid], far[valid], w[valid] >= 0.7071
    beams = {
        "tapered at 15°": (28, (15, 0)),
        "tapered at 20°, 20°": (25, (20, 20)),
        "uniform": (0, (0, 0)),
        "uniform at 35°, −10°": (0, (35, -10)),
    }
    for name, (taper_db, aim_deg) in beams.items():
        weights = scanned.tile_weights(taper_db, aim_deg)
        field, true = np.tensordot(weights, near, 1), far @ weights
        beyond = inner & (
            unit_vectors(*directions_deg.T) @ unit_vectors(*aim_deg) < np.cos(np.radians(24))
        )
        for continues in (True, False):
            transform = Transform(plane, scanned.FREQUENCY_HZ, IDEAL, continues)
            found = transform.far_field(field, directions_deg)
            error, peak = np.abs(found - true), np.abs(true).max()
            error_db = float(to_db(error[inner].max() / peak))
            lobes_db = [
                float(to_db(np.abs(own[beyond]).max() / np.abs(own).max())) for own in (found, true)
            ]
            used = (error / budget_of(transform, field, directions_deg, found).total).max()
            figure = (
                f"{error_db:.1f} dB; sidelobes {lobes_db[0]:.2f} against {lobes_db[1]:.2f} dB; "
                f"{used:.2f} of the uncertainty"
            )
            met = error_db < -40 and abs(np.diff(lobes_db)) < 0.5 and used < 1
            if continues:
                yield Row(f"nec2c's tile, {name}", figure, "−40 dB; 0.5 dB", met)
            else:
                yield Row("The same with an unknown aperture", figure, "", None)


def horn():
    found = {
        name: beamhil.analyze_near_field(
            beamhil.read_near_field(DATA / "lens-horn-nf" / f"X-band Plane {name}.txt", 10.02e9)
        ).to_json()
        for name in scanned.HORN_WIDTHS_DEG
    }
    worst_deg = max(
        abs(found[name][key] - width_deg)
        for name, widths_deg in scanned.HORN_WIDTHS_DEG.items()
        for key, width_deg in zip(("hpbw_deg", "hpbw_elevation_deg"), widths_deg, strict=True)
    )
    yield Row(
        "Lens horn, eight widths against its notes",
        f"{worst_deg:.2f}° at most",
        "1°",
        worst_deg < 1,
    )
    for name in ("05", "10", "19"):
        differences, errors = scanned.cut_differences(found["00"], found[name])
        level_db, used = float(to_db(differences.max())), (differences / errors).max()
        figure = f"{level_db:.1f} dB; {used:.2f} of its own uncertainty"
        target, met = ("−28 dB", level_db < -28) if name == "05" else ("covered", used < 1)
        yield Row(f"Plane {name} against plane 00, within ±20°", figure, target, met)


def whole_run():
    aims_deg = [(x, y) for x in (-15, 0, 15) for y in (-15, 0, 15)]
    keys = scanned.nec_keys(
        sim={"dead_channels": [21]}, beam=tiles.beams(aims_deg, sidelobe_db=-21, mainlobe_deg=22)
    )
    with tempfile.TemporaryDirectory() as folder:
        result = beamhil.run(beamhil.parse_project(keys), folder)
        entries = beamhil.load_table(Path(folder) / "table.json").entries
    true_db, whole_db = (
        [
            scanned.nec_sidelobe_db(scanned.NecScanner.last, e.beam, e.codes, span_deg)
            for e in entries
        ]
        for span_deg in (45, 90)
    )
    checks = [beam.checks[0] for beam in result.beams]
    miss_db = np.abs(np.subtract([check.measured_db for check in checks], true_db)).max()
    is_named = "Channel 21 is dead, at row 2, column 5." in result.messages
    figure = (
        f"{result.outcome}, {'named' if is_named else 'not named'}; truly {max(true_db):.1f} dB, "
        f"and {max(whole_db):.1f} dB to the horizon; "
        f"read within {miss_db:.2f} dB, with "
        f"±{max(check.uncertainty_db for check in checks):.1f} stated; "
        f"{result.readings:,} readings, {result.bench_time_s / 60:.0f} min"
    )
    met = result.passed and is_named and max(true_db) <= -21
    yield Row("Nine beams of nec2c's tile with a dead element", figure, "named; −21 dB", met)


def one_bench(seed):
    """Of each check: its outcome, whether it is marginal, its true margin, and its miss over U."""
    random = np.random.default_rng(seed)
    faults = {
        "echoes": [
            {
                "level_db": random.uniform(-60, -35),
                "excess_m": 2,
                "offset_deg": random.uniform(-60, 60),
            }
        ],
        "crosstalk_db": random.uniform(-70, -40),
        "snr_db": random.uniform(45, 70),
        "drift_deg_per_hour": random.uniform(0, 200),
        "channel_drift_deg_per_hour": random.uniform(0, 30),
        "scanner_offset_mm": random.uniform(-8, 8, 2).tolist(),
        "scanner_distance_mm": random.uniform(42, 60),
        "dead_channels": [int(random.integers(16))],
        "stuck_channels": [0],
    }
    sim = {key: value for key, value in faults.items() if random.random() < 0.3}
    scanner = {"waveguide_mm": [22.86, 10.16]} if seed % 3 == 0 else {}
    scanner |= {"accuracy_mm": (ripple_mm := random.choice([0.03, 0.2]))}
    keys = {"sim": sim | {"seed": seed, "scanner_ripple_mm": ripple_mm}, "scanner": scanner}
    keys |= {"verify": {"method": ("model", "direct")[seed % 2]}}
    aims_deg = random.uniform(-15, 15, (2, 2)).round()
    project = scanned.scanned(**keys, beam=tiles.beams(aims_deg.tolist(), mainlobe_deg=40))
    # The limit is drawn about what the table reaches, so that many checks are close.
    limit_db = random.uniform(-20, -14)
    judged = scanned.scanned(
        **keys, beam=tiles.beams(aims_deg.tolist(), mainlobe_deg=40, sidelobe_db=limit_db)
    )
    try:
        with beamhil.open_bench(project) as bench:
            table, calibration = tiles.prepared(project, bench)
            result, truth = (
                beamhil.verify(judged, bench, table, calibration),
                tiles.Truth(bench.board.world, 45),
            )
    except beamhil.BeamhilError:
        return None
    found = []
    for beam, entry in zip(result.beams, table.entries, strict=True):
        check, true_db = beam.checks[0], truth.sidelobe_db(entry.beam, entry.codes)
        used = (true_db - check.measured_db) / check.uncertainty_db if check.measured_db else 0
        found.append((check.outcome, check.marginal, limit_db - true_db, used))
    return found


def verdicts(count=200):
    benches = list(on_every_core(one_bench, range(count)))
    checks = [check for own in benches for check in own or ()]
    tally = {name: sum(own[0] == name for own in checks) for name in ("pass", "fail", "error")}
    wrong = [
        (is_marginal, -margin_db)
        for outcome, is_marginal, margin_db, _ in checks
        if outcome == "pass" and margin_db < 0
    ]
    clear = sum(not is_marginal for is_marginal, _ in wrong)
    figure = (
        f"{tally['pass']} pass, {tally['fail']} fail, {tally['error']} not verified, "
        f"{benches.count(None)} benches refused. "
        f"{clear} clear and {len(wrong) - clear} marginal passes miss, "
        f"by {max((x for _, x in wrong), default=0):.2f} dB at most. "
        f"The truth is {max(own[3] for own in checks):.2f} of the uncertainty above a level at most"
    )
    yield Row(f"{count} simulated 4×4 tiles with faults", figure, "no clear pass misses", not clear)


def speed():
    random, frequencies_hz = np.random.default_rng(0), np.linspace(9e9, 11e9, 10)
    fields = random.normal(size=(10, 256, 256, 2)).view(complex)[..., 0]
    plane = Plane(
        centre_mm=(0, 0),
        step_mm=(13, 13),
        points=(256, 256),
        z_mm=100,
        distance_mm=100,
        aperture_mm=((-1e3, 1e3),) * 2,
    )
    transforms = [Transform(plane, hz, IDEAL) for hz in frequencies_hz]
    for padding in (1, 2, 4):
        own_s = best_time_s(
            lambda p=padding: [t.uv_map(f, p) for t, f in zip(transforms, fields, strict=True)]
        )
        numpy_s = best_time_s(lambda p=padding: [np.fft.fft2(f, (256 * p,) * 2) for f in fields])
        figure = f"{own_s / numpy_s:.1f}× numpy's FFTs: {own_s:.2f} s"
        yield Row(
            f"256×256 points at 10 frequencies, padded {padding}×",
            figure,
            "3×",
            own_s < 3 * numpy_s,
        )


def run(*names):
    parts = {
        "nec": against_nec,
        "horn": horn,
        "run": whole_run,
        "verdicts": verdicts,
        "speed": speed,
    }
    for name in names or parts:
        yield from parts[name]()


if __name__ == "__main__":
    show(run(*sys.argv[1:]))
