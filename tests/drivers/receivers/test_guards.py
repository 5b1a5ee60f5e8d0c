"""Each setting that a driver guards would spoil a reading, and none is needed to open it."""

import copy
import re
from contextlib import closing, suppress

import numpy as np
import pytest

from beamhil.drivers.emulators.scpi import ScpiError
from beamhil.drivers.links.link import _TRIES, Link
from beamhil.drivers.protocols import Position
from beamhil.drivers.receivers.guards import Guard, Guards
from beamhil.drivers.receivers.scpi import Instrument
from beamhil.lut.core.errors import BenchError, InputError
from support import ROOT
from support.emulated import TIMEOUT_S
from support.receiver_fixtures import analyzer, power_meter, vna

FIXTURES = analyzer.FIXTURES | power_meter.FIXTURES | vna.FIXTURES
# These repeat another's settings.
NAMES = sorted(set(FIXTURES) - {"meter-nrp-z", "znb-vxi11"})
OWN_GUARDS = {
    "analyzer-keysight": "analyser (?!TRAC:UPD)",
    "analyzer-marker": "MARK|UPD",
    "analyzer-rs": "analyser (INST|.*MODE|CALC|DET)",
    "meter-rs": "meter (?!INIT|TRIG:SOUR)|generator SOUR:[A-Z]+:STAT",
    "cmt": "CALC",
}
"""Where the rest are tried with another fixture."""


@pytest.fixture
def fixture(name, stack):
    return FIXTURES[name](stack)


def devices_of(fixture):
    return [one for one in (fixture.device, getattr(fixture.device, "generator", None)) if one]


def is_right(fixture, **keys):
    """Whether readings are true, each from one sweep, and the source stays in their band."""
    world, device = fixture.world, fixture.device
    frequencies_hz = world.array.frequency_hz + np.linspace(-1e8, 1e8, 3)
    with closing(fixture.open(**keys)) as receiver:
        for angle_deg in (0, 9):
            world.position, sweeps = Position(angle_deg), getattr(device, "sweeps", None)
            truth = np.array([world.element_fields(hz).sum() for hz in frequencies_hz])
            truth = fixture.scale * (np.abs(truth) if receiver.power_only else truth)
            if not np.allclose(receiver.read(frequencies_hz), truth, rtol=1e-4, atol=0):
                return False
            if sweeps is not None and device.sweeps != sweeps + 1:
                return False
    return getattr(device, "radiated_hz", set()) <= set(frequencies_hz)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", NAMES)
def test_without_any_one_guard_a_reading_is_wrong_or_fails(fixture, name, monkeypatch):
    seen, dropped, take = [], [], Guards._take

    def all_but_one(self, found, put_back):
        role = self._instrument.link.name
        seen.extend((role, guard) for guard in found)
        take(self, {g: was for g, was in found.items() if (role, g) not in dropped}, put_back)

    monkeypatch.setattr(Guards, "_take", all_but_one)
    if name == "ena":
        # Without its scope, the driver would hold the other channels in its place.
        fixture.device.on("SERVice:CHANnel:COUNt?", lambda _: "1")
    if name == "analyzer-marker":
        # View alone, since ending a hold ends that too.
        fixture.device.state["trace"] = "WRIT"
    devices = devices_of(fixture)
    states = [copy.deepcopy(device.state) for device in devices]
    assert is_right(fixture)
    put_back = [copy.deepcopy(device.state) for device in devices]
    own = OWN_GUARDS.get(name, "")
    guards = [(role, g) for role, g in seen if g.command and re.search(own, f"{role} {g.name}")]
    needless = []
    for guard in guards:
        dropped[:] = [guard]
        for device, state in zip(devices, states, strict=True):
            device.state, device.radiated_hz = copy.deepcopy(state), set()
        with suppress(BenchError):
            is_true = is_right(fixture, timeout_s=TIMEOUT_S / 8)
            if is_true and [device.state for device in devices] == put_back:
                needless.append(guard[1].name)
    assert len(guards) >= 3
    assert needless == []
    manual = (ROOT / "docs" / "instruments.md").read_text(encoding="utf-8")
    names = {guard.name for _, guard in seen if guard.may_keep}
    assert [name for name in sorted(names) if f"`{name}`" not in manual] == []


@pytest.mark.parametrize("name", sorted(set(NAMES) - {"librevna"}))
def test_a_model_with_none_of_the_optional_settings_works(fixture, monkeypatch):
    optional, probe = set(), Guards.probe
    monkeypatch.setattr(Guards, "probe", lambda s, g: optional.add(g.header) or probe(s, g))
    fixture.open().close()
    assert len(optional) >= 4
    for device in devices_of(fixture):
        device.state |= device.neutral | ({"others": {}} if "others" in device.state else {})
        device.radiated_hz = set()

        def execute(header, arguments, known=device._execute):
            if header.removesuffix("?") in optional - {"UNIT:POW", "SOUR:POW", "DET:TRAC"}:
                raise ScpiError(-113)
            return known(header, arguments)

        monkeypatch.setattr(device, "_execute", execute)
    assert is_right(fixture)


@pytest.mark.parametrize("name", ["pna"])
@pytest.mark.filterwarnings("ignore:Not every setting")
def test_an_option_that_can_be_read_but_not_written_is_not_written(fixture):
    def not_installed(call):
        raise ScpiError(-221)

    fixture.device.state["[SENSe#:]FOM[:STATe]"] = False
    fixture.device.on("SENSe#:FOM", not_installed)
    assert is_right(fixture)
    fixture.device.state["[SENSe#:]FOM[:STATe]"] = True
    with pytest.raises(BenchError, match=r'front panel, or add "SENS:FOM" to receiver\.keep'):
        fixture.open()


@pytest.mark.parametrize("name", ["meter-keysight"])
def test_a_query_that_gets_neither_a_reply_nor_an_error_is_a_warning(fixture, monkeypatch):
    probe = Instrument._probe

    def silent(self, commands):
        if commands == ["SOUR:FREQ:MULT?"]:
            raise self.link.fault("did not answer")
        return probe(self, commands)

    monkeypatch.setattr(Instrument, "_probe", silent)
    fixture.device.generator.state["multiplier"] = 1.0
    with pytest.warns(match="does not answer SOUR:FREQ:MULT"):
        assert is_right(fixture)


@pytest.mark.parametrize("name", ["analyzer-keysight"])
def test_an_older_analyser_has_its_trace_mode_set(fixture):
    device = fixture.device
    device.forget("TRACe#:TYPE", "TRACe#:UPDate[:STATe]")
    device.state["updating"] = True
    device.setting("TRACe#:MODE", "trace", "VIEW", lambda call: call.text())
    assert is_right(fixture)
    assert device.state["trace"] == "VIEW"


@pytest.mark.parametrize("name", ["znb"])
def test_a_conversion_that_could_not_be_put_back_is_refused_and_left(fixture):
    fixture.device.state["[SENSe#:]FREQuency:CONVersion"] = "ARB"
    before = vna.as_left(fixture.device)
    with pytest.raises(BenchError, match="FREQ:CONV at ARB"):
        fixture.open()
    fixture.open(keep=["SENS:FREQ:CONV"]).close()
    assert fixture.device.state == before


@pytest.mark.parametrize("name", ["meter-rs"])
def test_a_setting_that_the_user_keeps_stays_in_the_reading(fixture):
    fixture.scale *= 10
    assert is_right(fixture, keep=["sens:corr:offs:stat"])
    before = copy.deepcopy(fixture.device.state)
    with pytest.raises(InputError, match=r"keep: 'OFFS' is not.*SENS:CORR:OFFS:STAT"):
        fixture.open(keep=["OFFS"])
    assert fixture.device.state == before


@pytest.mark.parametrize("name", ["meter-keysight"])
def test_an_offset_for_an_amplifier_never_raises_the_generators_output(fixture):
    generator = fixture.device.generator
    generator.state["offset_db"] = 30.0
    with pytest.warns(match="30 dB below"), closing(fixture.open(power_dbm=0)) as receiver:
        receiver.read([10.3e9])
        assert generator.tone() == (10.3e9, -30)


@pytest.mark.parametrize(
    ("value", "replies", "others"),
    [
        ("ON", ["1", "+1", "TRUE"], ["0", "2"]),
        ("0", ["+0.0E+00", "-0"], ["1e-12"]),
        ("DBM", ["dbm"], ["DBMV", "DBMA"]),
        ("SA", ['"SA"'], ["SASEQ", "RTSA"]),
        ("ASC,0", ["ASC,+0", "ASCii"], ["REAL,32"]),
        ("CW|FIX", ["CW", "FIXed"], ["LIST"]),
        ('"POW:AVG"', ['"POWer:AVG"'], ['"POW:BURS:AVG"', "1"]),
        ('"(SENS1)"', ["(SENS1)"], ['"(SENS1/SENS2)"']),
    ],
)
def test_a_value_is_known_in_each_of_its_spellings(value, replies, others):
    guard = Guard("ANY", value)
    assert [reply for reply in replies + others if guard.allows(reply)] == replies


def told(caught):
    return " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("name", "header"),
    [
        ("meter-rs", "UNIT:POW"),
        ("meter-rs", "FORM"),
        ("meter-keysight", "CALC:REL:STAT"),
        ("meter-keysight", "SOUR:POW:REF:STAT"),
        ("analyzer-keysight", "UNIT:POW"),
        ("analyzer-keysight", "TRAC:TYPE"),
        ("analyzer-marker", "CALC:MARK:FUNC"),
        ("cmt", "CALC:CONV"),
        ("ena", "TRIG:POIN"),
        ("fieldfox", "CALC:TRAN:TIME:STAT"),
        ("pna", "SENS:SWE:MODE"),
    ],
)
def test_a_setting_that_changes_what_an_answer_means_cannot_be_kept(fixture, header):
    with pytest.raises(InputError, match=f"'{header}' cannot be kept"):
        fixture.open(keep=[header])
    assert not fixture.radiating()


@pytest.mark.parametrize("name", ["analyzer-rs", "analyzer-keysight"])
def test_a_peak_is_read_whatever_detector_and_marker_function_were_left(fixture):
    for detector in ("NEG", "SAMP", "POS"):
        fixture.device.state["detector"] = detector
        assert is_right(fixture, span_hz=1e6)
        assert fixture.device.state["detector"] == detector
        assert fixture.device.is_left("marker_function")


@pytest.mark.parametrize(
    ("name", "headers"),
    [
        ("meter-keysight", ["SOUR:FREQ:MULT", "SOUR:FREQ:OFFS", "SOUR:POW:OFFS", "CALC:GAIN:STAT"]),
        ("pna", ["SENS:FOM", "SENS:CORR:EXT", "CALC:FSIM:STAT"]),
    ],
)
def test_the_user_is_told_of_each_setting_that_may_describe_the_bench(fixture, headers):
    with pytest.warns(match=r"receiver\.keep") as caught:
        fixture.open().close()
    assert [header for header in headers if f"{header} from" not in told(caught)] == []
    assert "UNIT:POW" not in told(caught) and "SWE:GEN" not in told(caught)
    with pytest.warns() as caught:
        fixture.open(keep=headers[:1]).close()
    assert headers[0] not in told(caught)


@pytest.mark.parametrize("name", ["fieldfox"])
@pytest.mark.parametrize(("keys", "levels_dbm"), [({}, {-45}), ({"power_dbm": -30}, {-45, -30})])
def test_a_fieldfox_at_its_low_level_gives_no_more_than_is_asked(fixture, keys, levels_dbm):
    fixture.device.state["level"] = "LOW"
    assert is_right(fixture, **keys)
    with pytest.raises(InputError, match="max_power_dbm cannot be checked"):
        fixture.open(max_power_dbm=-50)
    assert (fixture.device.levels_dbm, fixture.device.state["level"]) == (levels_dbm, "LOW")


@pytest.mark.parametrize("name", ["pna"])
def test_a_pulsed_source_becomes_continuous_only_at_a_stated_power(fixture):
    fixture.device.state["[SENSe#:]SWEep:PULSe:MODE"] = "STD"
    assert is_right(fixture, power_dbm=-20)
    fixture.scale *= 0.1
    with pytest.warns(match="keeps its pulses"):
        assert is_right(fixture)


@pytest.mark.parametrize("name", ["analyzer-keysight", "znb-vxi11"])
def test_an_instrument_that_voids_a_line_with_an_unknown_header_costs_one_timeout(
    fixture, monkeypatch
):
    faults, fault = [], Link.fault
    monkeypatch.setattr(Link, "fault", lambda link, what: faults.append(what) or fault(link, what))
    device = fixture.device
    device.state |= device.neutral
    device.voids_lines = True
    device.forget("[SENSe#:]SWEep:EGATe[:STATe]", "CALCulate:MATH", "CALCulate:NTData[:STATe]")
    device.forget("[SENSe#:]SWEep:GENeration", "[SENSe#:]FREQuency:CONVersion")
    with pytest.warns(match="does not know .*(SWE:EGAT|SWE:GEN)"):
        assert is_right(fixture, timeout_s=TIMEOUT_S / 2)
    assert sum("did not answer" in what for what in faults) == 1


@pytest.mark.parametrize(
    ("name", "unknown", "unchecked"),
    [
        ("pna", ["SYSTem:CHANnels:CATalog"], "SYST:CHAN:CAT"),
        ("znb", ["CONFigure:CHANnel#:CATalog"], "CONF:CHAN:CAT"),
        ("librevna", ["VNA:TRACe:NEW", "VNA:CALibration:ACTIVE"], "VNA:TRAC:NEW.* S21"),
        ("ena", ["TRIGger[:SEQuence]:SCOPe"], "TRIG:SCOP"),
        ("cmt", ["TRIGger[:SEQuence]:SCOPe"], "TRIG:SCOP"),
    ],
)
def test_a_vna_that_lacks_a_query_works_and_names_what_went_unchecked(fixture, unknown, unchecked):
    device = fixture.device
    device.forget(*unknown)
    # It has one channel, which every channel number reaches, and traces that are not paused.
    device.state["others"], device.paused = {}, ()
    device.state["continuous"] = True
    before = vna.as_left(device)
    with pytest.warns(match=unchecked):
        assert is_right(fixture)
    assert device.state == before


def interrupt_at(fixture, request):
    """Open it, with Ctrl-C as the reply to this request comes in."""
    sent, raised = [], []

    def log(device, direction, message):
        if direction == ">":
            sent.append(message.decode())
        elif request in sent[-1] and not raised:
            raised.append(message)
            raise KeyboardInterrupt

    fixture.context.log = log
    with pytest.raises(KeyboardInterrupt):
        fixture.open()


@pytest.mark.parametrize("name", ["fieldfox"])
def test_the_sweep_that_a_change_of_mode_starts_is_held_after_an_interruption(fixture):
    interrupt_at(fixture, 'INST:SEL "NA"')
    assert not fixture.radiating()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["meter-nrp-z"])
def test_an_unknown_query_that_was_interrupted_is_not_blamed_on_what_is_put_back(fixture):
    before = copy.deepcopy(fixture.device.state)
    interrupt_at(fixture, ":FORM?")
    assert (fixture.device.state, fixture.device.errors) == (before, [])


@pytest.mark.parametrize("name", ["analyzer-keysight"])
def test_the_generator_is_off_before_the_receiver_is_set_up_or_refused(fixture):
    fixture.device.generator.state["output"] = True
    with pytest.raises(BenchError, match="within its range"):
        fixture.open(reference_dbm=50)
    assert not fixture.radiating()


@pytest.mark.parametrize("name", ["meter-rs"])
def test_a_setting_is_not_passed_over_because_the_instrument_was_busy(fixture, monkeypatch):
    silences, ask_if_known = [None] * _TRIES, Instrument.ask_if_known

    def busy(self, query):
        if (self.link.name, query) == ("power meter", "SENS:CORR:OFFS:STAT?") and silences:
            silences.pop()
            raise self.link.fault("did not answer")
        return ask_if_known(self, query)

    monkeypatch.setattr(Instrument, "ask_if_known", busy)
    monkeypatch.setattr("beamhil.drivers.links.link._RETRY_WAIT_S", 0)
    assert is_right(fixture)


@pytest.mark.parametrize("name", ["meter-rs"])
def test_a_level_in_dbm_is_not_taken_for_watts_where_the_unit_is_unknown(fixture):
    fixture.device.forget("UNIT#:POWer")
    with pytest.warns(match="UNIT:POW"), pytest.raises(BenchError, match="not in watts"):
        is_right(fixture)
