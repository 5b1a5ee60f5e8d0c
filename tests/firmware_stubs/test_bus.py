"""The C bus writer, against `--format frames` and against chips decoded from their data sheets."""

import csv
import subprocess
from pathlib import Path

import numpy as np
import pytest

from beamhil import build_table, export, parse_project, write_firmware
from beamhil.lut.hardware.identity import Wiring
from beamhil.lut.hardware.states import Codes
from support import ROOT, program
from support.firmware import CANCEL, ENVIRONMENT, SELECT, cancelled, replies, request

pytestmark = pytest.mark.slow

OWN_PART = """
name = "own"
channels = 2
gain = { codes = 8, step_db = 1 }
phase.codes = 512
bus = { chips_per_select = 3, daisy_chain = true, padding = "after", spi_mode = 2 }

[words]
length = 27
start = [{ "26:0" = 0x5A5A5A5 }]
latch = [{ length = 3, "2:0" = 5 }]
safe = [{ "26:0" = 1 }]

[[words.set]]
"26:25" = 2
"24:16" = "phase0"
"15:13" = "7 - gain0"
"12:4" = "phase1"
"3:1" = "7 - gain1"
0 = "parity[24:1]"
"""


def pe44820(live, select, bits, pulse):
    assert (len(bits), bits[8], pulse) == (13, bits[6], True)
    live["phase", 16 * select + int(bits[9:][::-1], 2)] = int(bits[:8][::-1], 2)


def pe43711(live, select, bits, pulse):
    assert (len(bits), bits[7], pulse) == (8, "0", True)
    live["gain", select] = int(bits[::-1], 2)


def hmc1119(live, select, bits, pulse):
    assert (len(bits), pulse) == (8, True)
    live["gain", select] = int(bits, 2)


def adar3000(live, select, bits, pulse):
    assert (len(bits), bits[0], pulse) == (24, "0", False)
    chip, register, value = 16 * select + int(bits[2:6], 2), int(bits[6:16], 2), int(bits[16:], 2)
    registers = live.setdefault(("registers", chip), {})
    registers[register] = value
    if (register, value) == (0x33, 1):
        assert registers[0x08] == 0
        for k in (k for k in range(8) if 0x100 + k in registers):
            live["gain" if k % 2 else "phase", 4 * chip + k // 2] = registers[0x100 + k]


def paired(live, select, bits, pulse):
    """The shifters share select 0."""
    (pe43711 if select else pe44820)(live, max(select - 1, 0), bits, pulse)


def own(live, select, bits, pulse):
    pending = live.setdefault(("pending", select), {})
    if bits == "101" * 3:
        live |= pending
        return
    assert (len(bits), pulse) == (81, False)
    for chip, word in zip((2, 1, 0), (bits[:27], bits[27:54], bits[54:]), strict=True):
        if int(word, 2) not in (0x5A5A5A5, 1):
            assert (word[:2], word[2:].count("1") % 2) == ("10", 0)
            for k, at in enumerate((2, 14)):
                pending["phase", 6 * select + 2 * chip + k] = int(word[at : at + 9], 2)
                pending["gain", 6 * select + 2 * chip + k] = 7 - int(word[at + 9 : at + 12], 2)


def table_for(folder, part, channels, wiring=None, **keys):
    """Three entries of random codes, and then any edge beam."""
    (folder / "own.toml").write_text(OWN_PART, encoding="utf-8")
    keys |= {
        "frequency_hz": 10e9,
        "array": {"elements": channels, "spacing_wavelengths": 0.5},
        "board": {"part_file": str(folder / "own.toml")} if part == "own" else {"part": part},
        "beam": [{}],
    }
    table, draw = build_table(parse_project(keys)), np.random.default_rng(1).integers
    entries = [
        table.entries[0].model_copy(
            update={
                "name": f"beam{k}",
                "beam": table.entries[0].beam.model_copy(update={"steer_deg": k}),
                "gain_codes": tuple(draw(table.gain_steps, size=channels).tolist()),
                "phase_codes": tuple(draw(table.phase_steps, size=channels).tolist()),
            }
        )
        for k in range(3)
    ]
    target = table.target.model_copy(update={"wiring": wiring})
    return table.model_copy(update={"entries": (*entries, *table.entries[1:]), "target": target})


def played(player, *frames):
    done = subprocess.run([player], input=b"".join(frames), capture_output=True, env=ENVIRONMENT)
    assert done.returncode == 0, done.stderr.decode()
    assert [status for _, status, _ in replies(done.stdout)] == [0] * len(frames)
    lines = [line.split() for line in done.stderr.decode().splitlines()]
    return [(int(select), bits, rest == ["pulse"]) for _, select, bits, *rest in lines]


def decoded(decoder, words, gain_places, phase_places):
    live = {}
    for word in words:
        decoder(live, *word)
    return Codes(
        tuple(live.get(("gain", place), 0) for place in gain_places),
        tuple(live.get(("phase", place), 0) for place in phase_places),
    )


def frames_of(table, folder):
    export(table, "frames", folder / "frames.csv")
    with (folder / "frames.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("part", "decoder", "places", "mirror"),
    [
        ("pe44820", pe44820, (17, *range(16), 40), True),
        ("pe43711", pe43711, (2, 0, 1), False),
        ("hmc1119", hmc1119, (0, 1), False),
        ("adar3000", adar3000, (5, 4, 0, 1, 2, 3, 70), False),
        ("pe44820 + pe43711", paired, (3, 2, 0, 1), True),
        ("own", own, (7, 0, 1, 2, 5, 4, 11), True),
    ],
)
def test_every_entry_reaches_its_chips(tmp_path, compile_c, part, decoder, places, mirror):
    table = table_for(tmp_path, part, len(places), Wiring(channel_map=places, mirror_phase=mirror))
    write_firmware(tmp_path, table)
    player = compile_c(tmp_path, "main.c", "port_host.c")
    words = played(player, *(request(SELECT, "H", k) for k in range(3)))
    rows = frames_of(table, tmp_path)
    assert [word[:2] for word in words] == [(int(row["select"]), row["bits"]) for row in rows]
    for entry in table.entries:
        end = max(k for k, row in enumerate(rows) if row["name"] == entry.name) + 1
        phases = tuple(
            (-code if mirror else code) % table.phase_steps for code in entry.phase_codes
        )
        assert decoded(decoder, words[:end], places, places) == Codes(entry.gain_codes, phases)


def test_each_half_of_a_pair_has_its_own_wiring(tmp_path, compile_c, recwarn):
    shifter, attenuator = (1, 2, 0), (2, 0, 1)
    halves = {"shifter": {"channel_map": shifter}, "attenuator": {"channel_map": attenuator}}
    table = table_for(tmp_path, "pe44820 + pe43711", 3, Wiring(**halves))
    write_firmware(tmp_path, table)
    words = played(compile_c(tmp_path, "main.c", "port_host.c"), request(SELECT, "H", 1))
    assert decoded(paired, words, attenuator, shifter) == table.entries[1].codes
    channels = (tmp_path / "beamhil_channels.mem").read_text().splitlines()[1:]
    assert channels == ["00020001", "00000002", "00010000"]
    assert not [w for w in recwarn if "does not apply" in str(w.message)]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("part", "decoder", "sent"), [("adar3000", adar3000, 6), ("own", own, 4)], ids=["adar", "own"]
)
def test_cancelling_sends_only_the_words_of_the_edges(tmp_path, compile_c, part, decoder, sent):
    places = tuple(range(14))[::-1]
    table = table_for(tmp_path, part, 14, Wiring(channel_map=places), edge_prom={})
    write_firmware(tmp_path, table)
    player, select = compile_c(tmp_path, "main.c", "port_host.c"), request(SELECT, "H", 3)
    _, item = next(iter(table.edge_prom.in_order()))
    words = played(player, select, request(CANCEL, "h", round(50 * (item.from_deg + item.to_deg))))
    assert len(words) - len(played(player, select)) == sent
    assert (
        decoded(decoder, words, places, places) == cancelled(table, item) != table.entries[3].codes
    )


def test_the_c_interface(tmp_path, compile_c):
    write_firmware(tmp_path, table_for(tmp_path, "pe44820", 3))
    built = compile_c(tmp_path, Path(__file__).with_name("bus_test.c"))
    assert subprocess.run([built], env=ENVIRONMENT).returncode == 0


@pytest.mark.parametrize(
    ("lines", "places", "sign"),
    [
        ("#define CHANNEL_MAP 2, /* swapped */ \\\n 0x1, 0\n", (2, 1, 0), 1),
        ("#define CHANNEL_MAP 1, 0, 2\n#define MIRROR_PHASE\n", (1, 0, 2), -1),
        ("// #define CHANNEL_MAP 1, 0, 2\n", (0, 1, 2), 1),
    ],
)
def test_an_edit_of_the_wiring_stops_the_build_until_it_is_followed(
    tmp_path, compile_c, lines, places, sign
):
    table = table_for(tmp_path, "pe44820", 3)
    write_firmware(tmp_path, table, (1, 0, 2))
    (tmp_path / "wiring.h").write_text(lines, encoding="ascii")
    with pytest.raises(AssertionError, match=r"wiring.h.has.changed"):
        compile_c(tmp_path, "main.c", "port_host.c")
    write_firmware(tmp_path, table)
    words = played(compile_c(tmp_path, "main.c", "port_host.c"), request(SELECT, "H", 0))
    phases = tuple(sign * code % 256 for code in table.entries[0].phase_codes)
    assert decoded(pe44820, words, places, places).phase == phases


def test_it_builds_for_a_cortex_m3_and_says_which_kept_files_lack_the_bus(tmp_path):
    table = table_for(tmp_path, "own", 3)
    write_firmware(tmp_path, table)
    program("arm-none-eabi-gcc")
    subprocess.run([program("make"), "-s", "cortex-m3"], cwd=tmp_path, check=True)
    (tmp_path / "main.c").write_text("int main(void) { return 0; }", encoding="ascii")
    with pytest.warns(UserWarning, match=r"not sent by your main\.c\. "):
        write_firmware(tmp_path, table)


@pytest.mark.parametrize("wiring", [None, Wiring(channel_map=(2, 0, 1), mirror_phase=True)])
def test_the_tutorials_program_follows_any_wiring_and_wide_codes(tmp_path, compile_c, wiring):
    table = table_for(tmp_path, "own", 3, wiring)
    write_firmware(tmp_path, table)
    page = (ROOT / "docs/tutorials.md").read_text(encoding="utf-8")
    source = page.partition("mine.c <<'END'\n")[2].partition("END\n")[0]
    (tmp_path / "mine.c").write_text(source, encoding="ascii")
    sent = subprocess.check_output([compile_c(tmp_path, "mine.c")], text=True, env=ENVIRONMENT)
    # The last two words are the beam's 81 bits and the latch's 9, each padded after.
    beam, latch = (f"{int(word, 16):0{4 * len(word)}b}" for word in sent.split()[-2:])
    places, sign = ((2, 0, 1), -1) if wiring else ((0, 1, 2), 1)
    nearest = table.entries[2]
    assert decoded(own, [(0, beam[:81], False), (0, latch[:9], False)], places, places) == Codes(
        nearest.gain_codes, tuple(sign * code % 512 for code in nearest.phase_codes)
    )
