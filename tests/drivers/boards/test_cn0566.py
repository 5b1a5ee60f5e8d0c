from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from beamhil import open_bench
from beamhil.drivers.emulators.cn0566 import KITS, Kit
from beamhil.drivers.emulators.pluto import EmulatedPluto
from beamhil.drivers.emulators.wire import Faults
from beamhil.drivers.protocols import Position
from beamhil.drivers.receivers.cn0566 import pluto_uri
from beamhil.drivers.receivers.pluto_spectrum import SAMPLE_RATE_HZ, Spectrum
from beamhil.lut.core.errors import BenchError, InputError, TransientBenchError
from beamhil.lut.core.units import to_db
from beamhil.lut.hardware.states import Codes
from beamhil.project.project import parse_project
from support.served import (
    IDEAL,
    changed,
    context_of,
    keys,
    open_and_close,
    opened,
    serving,
    some_codes,
)

F_HZ = 10.3e9
FULL = Codes((255,) * 8, (0,) * 8)
MATCHED = IDEAL | {"channel_gain_db": [0] * 8, "channel_phase_deg": [0] * 8}


@contextmanager
def phaser(sim=IDEAL, frequency_hz=F_HZ, **receiver):
    faults = Faults()
    receiver = {"driver": "cn0566", **receiver}
    sections = {"receiver": receiver, "sim": sim, "frequency_hz": frequency_hz}
    with serving({"driver": "cn0566"}, 8, faults, **sections) as served:
        project = served.project
        context = context_of(project, [])
        with opened(project, "board", context) as board, opened(project, "receiver", context) as rx:
            board.apply(FULL)
            kit = KITS[served.world]
            yield SimpleNamespace(
                board=board, receiver=rx, world=served.world, kit=kit, faults=faults
            )


def level(fixture, frequency_hz=F_HZ):
    return fixture.receiver.read([frequency_hz])[0].real / fixture.kit.scale / 10 ** (10 / 20)


def truth(fixture, frequency_hz=F_HZ):
    """Elements 1 to 4 reach the Pluto's second channel, and both mixers negate phase."""
    fields = fixture.world.element_fields(frequency_hz).conj()
    return abs(fixture.kit.pluto.offsets @ [fields[4:].sum(), fields[:4].sum()])


@pytest.mark.parametrize("between_bins", [0, 0.25, 0.5])
def test_a_tone_has_its_magnitude_wherever_it_falls(between_bins):
    tone_hz = (-100 + between_bins) * SAMPLE_RATE_HZ / 1024
    cycles = tone_hz / SAMPLE_RATE_HZ * np.arange(1024)
    spectrum = Spectrum(np.outer([300, 400j], np.exp(2j * np.pi * cycles)) + 900)
    assert spectrum.tones_hz == pytest.approx([tone_hz], abs=500)
    assert abs(spectrum.phasors(spectrum.tones_hz[0]).sum()) == pytest.approx(500 / 2048, rel=1e-4)


def test_noise_alone_is_no_tone():
    noise = np.random.default_rng(0).normal(size=(200, 2, 1024, 2)) @ [1, 1j]
    assert not any(Spectrum(samples).tones_hz for samples in noise)


def test_each_reading_is_the_fresh_magnitude_of_both_halves_summed():
    with phaser() as fixture:
        for seed in range(8):
            fixture.board.apply(Codes(FULL.gain, some_codes(fixture.world.nominal, seed).phase))
            assert level(fixture) == pytest.approx(truth(fixture), abs=3 * fixture.world.noise_rms)


def test_a_null_reads_as_the_noise_of_one_reading_and_not_as_the_largest_bin():
    with phaser(MATCHED) as fixture:
        level(fixture)
        fixture.board.apply(Codes(FULL.gain, (0, 64) * 4))
        rms = np.sqrt(np.mean([level(fixture) ** 2 for _ in range(60)]))
        assert to_db(rms / fixture.world.noise_rms) == pytest.approx(0, abs=1.5)


def test_the_lo_follows_a_source_that_drifts_out_of_the_samples():
    with phaser() as fixture:
        for _ in range(12):
            assert level(fixture) == pytest.approx(truth(fixture), rel=0.01)
            fixture.kit.source_hz += 1.5e6


@pytest.mark.slow
def test_a_source_at_another_frequency_is_missed_then_found():
    with phaser() as fixture:
        fixture.kit.source_hz = 10.4321e9
        with pytest.warns(UserWarning, match="no source near 10.3 GHz"):
            assert max(level(fixture) for _ in range(50)) < 4 * fixture.world.noise_rms
        assert fixture.receiver.find_source() == pytest.approx(10.4321e9, abs=1e5)


@pytest.mark.parametrize("spur_hz", [-2e6, 1e6, 7.5e6, None])
def test_a_spur_is_neither_followed_nor_read_while_the_source_is_blocked(spur_hz):
    with phaser() as fixture:
        kit, noise_rms = fixture.kit, fixture.world.noise_rms
        # The last is just where the source first appears.
        kit.pluto.spurs[spur_hz or F_HZ + 3.75e6 - kit.source_hz] = 10 ** (-60 / 20)
        for _ in range(2):
            assert level(fixture) == pytest.approx(truth(fixture), rel=0.01)
            kit.source_on = False
            assert max(level(fixture) for _ in range(8)) < 4 * noise_rms
            kit.source_on = True
        assert level(fixture) == pytest.approx(truth(fixture), rel=0.01)


def test_a_source_that_comes_on_in_the_place_of_a_known_spur_is_read():
    with phaser() as fixture:
        kit = fixture.kit
        kit.source_hz, kit.source_on, kit.pluto.spurs[2e6] = F_HZ + 1.75e6, False, 1e-3
        level(fixture)
        kit.source_on = True
        assert level(fixture) == pytest.approx(truth(fixture), rel=0.01)


def test_a_spur_alone_is_no_source(monkeypatch):
    monkeypatch.setattr("beamhil.drivers.receivers.cn0566.BAND_HZ", (10.25e9, 10.35e9))
    with phaser() as fixture:
        fixture.kit.source_on, fixture.kit.pluto.spurs[-2e6] = False, 1e-3
        assert fixture.receiver.find_source() is None


@pytest.mark.filterwarnings("ignore:.*is retuned")
@pytest.mark.parametrize("frequency_hz", [9.9e9, 10.525e9, 10.8e9])
def test_the_lo_reaches_the_whole_band(frequency_hz):
    with phaser(frequency_hz=frequency_hz) as fixture:
        for _ in range(2):
            expected = truth(fixture, frequency_hz)
            assert level(fixture, frequency_hz) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("lo_range_hz", [(10.5e9, 12.4e9), (12.6e9, 12.7e9)])
def test_an_lo_that_does_not_lock_gives_no_reading(lo_range_hz):
    with phaser() as fixture:
        fixture.kit.lo_range_hz = lo_range_hz
        with pytest.raises(TransientBenchError, match=r"does not lock at 12\.50"):
            level(fixture)


def test_the_kits_own_tone_is_read_where_it_is_in_a_long_capture():
    with phaser(IDEAL | {"snr_db": 90}, source="out1", samples=2**18) as fixture:
        assert level(fixture) == pytest.approx(truth(fixture), rel=0.01)
        assert fixture.kit.pluto.sent[0] % 10e6 == pytest.approx(3.75e6 - 458, abs=1)


def test_the_default_gain_is_the_10_db_that_stored_levels_were_read_at():
    with phaser() as default, phaser(gain_db=10) as stated:
        assert default.receiver.read([F_HZ]) == pytest.approx(stated.receiver.read([F_HZ]))


@contextmanager
def calibrated_at_2_2_ghz(frequency_hz, source="external", **sections):
    sections |= {"receiver": {"driver": "cn0566", "source": source}, "sim": IDEAL}
    with serving({"driver": "cn0566"}, frequency_hz=frequency_hz, **sections) as served:
        kit = KITS[served.world]
        kit.pluto.tune("2200000000")
        yield served.project, kit


def session(project, frequency_hz=None):
    with open_bench(project) as bench:
        frequency_hz = frequency_hz or project.array.frequency_hz
        return bench.read(FULL, [frequency_hz], Position(0)).values[0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("frequency_hz", "lo_top_hz"), [(10.49e9, 12.7e9), (10.525e9, 12.8e9)])
def test_the_if_stays_at_2_2_ghz_wherever_the_lo_locks(frequency_hz, lo_top_hz):
    with calibrated_at_2_2_ghz(frequency_hz) as (project, kit):
        kit.lo_range_hz, offsets = (10.5e9, lo_top_hz), kit.pluto.offsets
        assert abs(session(project)) > 0.05
        assert kit.pluto.offsets is offsets


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("source_hz", [10.496e9, 10.5e9])
def test_a_source_just_beyond_the_los_reach_is_followed_without_a_retuning(source_hz):
    with calibrated_at_2_2_ghz(10.493e9) as (project, kit), open_bench(project) as bench:
        kit.source_hz, offsets = source_hz, kit.pluto.offsets
        levels = [bench.read(FULL, [10.493e9], Position(0)).values[0] for _ in range(4)]
        assert levels == pytest.approx([levels[0]] * 4, rel=0.02) and abs(levels[0]) > 0.05
        assert kit.pluto.offsets is offsets


@pytest.mark.filterwarnings("error")
def test_a_project_beyond_the_los_reach_is_retuned_once_with_a_warning():
    with calibrated_at_2_2_ghz(F_HZ, "out1", frequencies_hz=[F_HZ, 10.6e9]) as (project, kit):
        with pytest.warns(match=r"does not reach 12\.8.*from 2\.2 GHz to 1\.89 GHz.*Calibrate"):
            first = session(project)
        offsets = kit.pluto.offsets
        assert [session(project, 10.6e9), session(project)] == pytest.approx([first] * 2, rel=0.02)
        assert kit.pluto.offsets is offsets
        with pytest.warns(match=r"from 1\.89 GHz to 2\.2 GHz"):
            session(changed(project, frequencies_hz=[F_HZ]))


def test_a_frequency_that_the_project_did_not_name_retunes_the_source_too():
    with phaser(source="out1") as fixture:
        level(fixture)
        with pytest.warns(match="readings no longer hold"):
            assert level(fixture, 10.7e9) == pytest.approx(truth(fixture, 10.7e9), rel=0.01)


def test_a_search_retunes_only_if_it_finds_nothing_within_reach(monkeypatch):
    monkeypatch.setattr("beamhil.drivers.receivers.cn0566.BAND_HZ", (10.47e9, 10.53e9))
    with phaser() as fixture:
        kit, offsets = fixture.kit, fixture.kit.pluto.offsets
        kit.source_hz = 10.48e9
        assert fixture.receiver.find_source() == pytest.approx(10.48e9, abs=1e5)
        assert kit.pluto.offsets is offsets
        kit.source_hz = 10.52e9
        with pytest.warns(match="is retuned"):
            assert fixture.receiver.find_source() == pytest.approx(10.52e9, abs=1e5)


def test_an_image_that_hides_the_tuning_voltage_and_transmit_bandwidth_works(monkeypatch):
    def without(owner, name, remove):
        def devices(self, every=owner.devices):
            found = every(self)
            remove(next(device for device in found if device.name == name))
            return found

        monkeypatch.setattr(owner, "devices", devices)

    without(Kit, "ad7291", lambda device: device.channels.pop())
    without(EmulatedPluto, "ad9361-phy", lambda d: d.channels[4].attributes.pop("rf_bandwidth"))
    with pytest.warns() as caught, phaser(source="out1") as fixture:
        assert level(fixture) == pytest.approx(truth(fixture), rel=0.01)
    told = " ".join(str(warning.message) for warning in caught)
    assert "lock could not be checked" in told and "transmit bandwidth" in told


def test_what_is_safe_is_put_back_and_the_beam_and_the_channels_offset_stay():
    with phaser(source="out1") as fixture:
        kit, pluto = fixture.kit, fixture.kit.pluto
        level(fixture)
        offsets = pluto.offsets
        fixture.faults.queued += [None, "drop"]
        fixture.receiver.close()
        assert kit.synthesiser["frequency"].value == 3_000_000_000
        assert [label for label, pin in kit.pins.items() if pin.value] == ["DIV_S1"]
        assert [scale.value for scale in pluto.calibscales] == [1, 1, 0.5, 0.5]
        assert (kit.synthesiser["ramp_mode"].value, pluto.sent[1]) == ("disabled", 0)
        assert pluto.offsets is offsets
        assert (fixture.world.codes, fixture.world.powered.all()) == (FULL, True)


def test_reconnecting_keeps_the_offset_between_the_halves():
    with phaser() as fixture:
        before = level(fixture)
        fixture.faults.queued.append("drop")
        with pytest.raises(TransientBenchError):
            level(fixture)
        assert level(fixture) == pytest.approx(before, rel=0.01)


@pytest.mark.parametrize("source", ["out1", "out2"])
def test_the_kits_own_source_serves_any_frequency_and_is_off_at_the_end(source):
    with phaser(source=source) as fixture:
        assert fixture.kit.pluto.sent[1] == 0
        for frequency_hz in (10.1e9, 10.1005e9, 10.49e9):
            assert level(fixture, frequency_hz) == pytest.approx(
                truth(fixture, frequency_hz), rel=0.01
            )
        fixture.faults.queued.append("drop")
        fixture.receiver.close()
        assert fixture.kit.pluto.sent[1] == 0


def test_clipping_and_frequencies_out_of_band_are_refused():
    with phaser(MATCHED, gain_db=40) as fixture:
        with pytest.raises(BenchError, match=r"overloaded at receiver\.gain_db = 40"):
            level(fixture)
        with pytest.raises(InputError, match=r"cannot receive 5\.8 GHz"):
            level(fixture, 5.8e9)


@pytest.mark.parametrize(
    ("address", "kit", "expected"),
    [
        (None, "ip:kit.example", "ip:kit.example:50901"),
        (None, "ip:kit.example:30431", "ip:kit.example:50901"),
        ("kit.example", "ip:kit.example", "ip:kit.example:50901"),
        ("usb:1.4.5", "local:", "usb:1.4.5"),
    ],
)
def test_the_pluto_is_where_the_kit_forwards_it(address, kit, expected):
    assert pluto_uri(address, kit) == expected


def test_what_the_kit_cannot_be_is_explained():
    with serving({"driver": "cn0566"}) as served, serving({"driver": "adar1000"}) as other:
        for changes, error, message in (
            ({"board": {"mode": "tx"}}, InputError, "only receives"),
            ({"array": {"elements": 9}}, InputError, "has 8 elements"),
            ({"board": other.addresses["board"]}, BenchError, "dtoverlay=rpi-cn0566"),
        ):
            with pytest.raises(error, match=message):
                open_and_close(changed(served.project, **changes))
        project = changed(served.project, receiver={"driver": "cn0566", **other.addresses["board"]})
        context = context_of(project, [])
        with opened(project, "board", context), pytest.raises(BenchError, match="no Pluto"):
            open_and_close(project, "receiver", context)
    alone = parse_project(keys({"driver": "sim"}, receiver={"driver": "cn0566"}))
    with pytest.raises(InputError, match=r"Set board\.driver"):
        open_and_close(alone, "receiver")
