"""Loading a beam against Analog Devices' own helpers, and the doctor against planted faults."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial

import numpy as np
from harness import Row, best_time_s, show

from beamhil.drivers.emulators.cn0566 import Kit
from beamhil.drivers.emulators.iiod import Iiod
from beamhil.drivers.emulators.wire import Host
from beamhil.drivers.sim.world import SimulatedRange
from beamhil.lut.hardware.states import Codes
from beamhil.project.project import parse_project
from beamhil.station.session import open_devices
from beamhil.steps.doctor import diagnose

LINE = {"frequency_hz": 10.3e9, "array": {"elements": 8, "spacing_mm": 14}}
# Every gain, attenuator and phase differs from one beam to the next.
BEAMS = [Codes((gain,) * 8, tuple(range(gain % 64, gain % 64 + 8))) for gain in (200, 100)] * 25
BENCHES = 100


def loading() -> Iterator[Row]:
    import adi

    project = parse_project(LINE | {"board": {"driver": "cn0566"}})
    world = SimulatedRange(project.settings.sim, project.array, project.states)
    server = Iiod(Kit(world, project.drivers["board"].settings).devices())

    def cost(load: Callable[[Codes], None]) -> tuple[float, float]:
        """Round trips a beam, and the time for all of them."""
        time_s = best_time_s(lambda: [load(codes) for codes in BEAMS])
        before = server.requests
        load(BEAMS[0])
        return server.requests - before, time_s

    def by_helpers(phaser: adi.CN0566, codes: Codes) -> None:
        for n, (gain, phase) in enumerate(zip(codes.gain, codes.phase, strict=True)):
            phaser.set_chan_gain(n, gain % 128, apply_cal=False)
            phaser.set_chan_phase(n, 2.8125 * phase, apply_cal=False)

    with ExitStack() as stack:
        address = server.serve(Host(stack))
        their_trips, their_s = cost(partial(by_helpers, adi.CN0566(address)))
        for work, beam_ram, most in (
            ("A full 8-channel beam", False, 26),
            ("From beam RAM", True, 6),
        ):
            board = {"driver": "cn0566", "address": address, "beam_ram": beam_ram}
            with open_devices(parse_project(LINE | {"board": board}), ("board",)) as (devices, _):
                trips, time_s = cost(devices["board"].apply)
            figure = (
                f"{trips} round trips against {their_trips} with pyadi-iio's helpers; "
                f"{their_s / time_s:.1f}× as fast on loopback"
            )
            yield Row(work, figure, f"at most {most} round trips", trips <= most)


def doctoring(power_only: bool) -> Row:
    right = 0
    for seed in range(BENCHES):
        random = np.random.default_rng(seed)
        wiring = np.arange(8)
        dead, *swapped = random.choice(8, 3, replace=False).tolist()
        has_dead, has_swap, mirrored = (bool(seed >> bit & 1) for bit in range(3))
        wiring[swapped] = swapped[::-1] if has_swap else swapped
        sim = {
            "seed": seed,
            "snr_db": 60,
            "coupling_db": -18,
            "reflection_db": -35,
            "dead_channels": [dead] * has_dead,
            "wiring": wiring.tolist(),
            "mirrored_phase": mirrored,
        }
        devices = {role: {"driver": "sim"} for role in ("board", "positioner")}
        devices["receiver"] = {"driver": "sim", "power_only": power_only}
        diagnosis = diagnose(parse_project(LINE | devices | {"sim": sim}))
        found = {key: value for one in diagnosis.findings for key, value in one.details.items()}
        told = (found.get("dead"), found.get("feeds", list(range(8))), found.get("mirrored"))
        right += told == (sim["dead_channels"], sim["wiring"], mirrored)
    work = f"Doctor, {'power-only' if power_only else 'complex'} receiver"
    figure = f"dead channel, swap and sign all right on {right} of {BENCHES} simulated benches"
    return Row(work, figure, "", None)


def run() -> Iterator[Row]:
    yield from loading()
    yield from map(doctoring, (False, True))


if __name__ == "__main__":
    show(run())
