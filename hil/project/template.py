"""A commented first project for a chosen bench."""

import math
import tomllib
from pathlib import Path
from typing import NamedTuple

import tomli_w

from beamhil.drivers.registry import Role, find_driver
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.storage import PathLike, write_file
from beamhil.lut.core.units import LIGHT_M_PER_S
from beamhil.project.project import parse_project
from beamhil.project.scanner import USUAL_WAVELENGTHS

_COMMENT_COLUMN = 32
_FEWEST_FOR_LIMITS = 6
_KIT_GRIDS = {"cn0566": (8, 1, 14), "stingray": (8, 4, 15)}
"""Each kit's columns, rows and spacing in mm."""
_SWEPT_FRACTION = {"sim": 0.2, "vna": 0.2, "nanovna": 0.6, "nanovna_v2": 0.6}
"""The receivers that can gate, and the band to start from, as a fraction of the frequency."""

Line = tuple[str, str]
"""A line of TOML, which may be commented out, and a remark on it."""


class _Section(NamedTuple):
    address: str | None
    """The form of the driver's address, if it needs one."""
    lines: tuple[Line, ...] = ()


_PORT = "a serial port, such as /dev/ttyUSB0 or COM3"
_VISA = "TCPIP0::HOST::5025::SOCKET, or any VISA resource"
_GAINS: tuple[Line, ...] = (("gain_step_db = 0.5", ""), ("gain_steps = 64", ""))
_PART: tuple[Line, ...] = (("phase_bits = 6", "what each channel can do"), *_GAINS)
_READ_BACK: Line = ("# read_back = true", "check each setting after making it")
_TRANSMIT: Line = ('# mode = "tx"', "transmit; the default is to receive")
_MIRROR: Line = ("# mirror_phase = true", "only if `beamhil doctor` says so")
_LIMITS: tuple[Line, ...] = (
    ("min_deg = -100", "soft limits: keep them within what the cables allow"),
    ("max_deg = 100", ""),
    ("# direction = -1", "if the positioner counts the other way"),
)
_TRAVEL: tuple[Line, ...] = (
    ("# min_x_mm = -200", "soft limits; also max_x_mm, min_y_mm and max_y_mm"),
    ("# waveguide_mm = [22.86, 10.16]", "the probe, or probe_pattern; else an ideal one"),
    ("# x_offset_mm = 0", "what it reads at the array's origin; also y_offset_mm"),
    ("# x_direction = -1", "if it counts the other way; also y_direction"),
)
_HOMING: Line = ("# home = true", "on opening, if it has switches")
_GENERATOR: tuple[Line, ...] = (
    ('# generator_address = ""', "a signal generator; else set the source yourself"),
    ("# power_dbm = -20", "its level"),
)
_SECTIONS: dict[Role, dict[str, _Section]] = {
    "board": {
        "sim": _Section(None, _PART),
        "adar1000": _Section(
            "ip:HOST, the computer that runs iiod",
            (
                _TRANSMIT,
                ('# chips = ["BEAM1", "BEAM0"]', "labels, four channels each; else in label order"),
                _MIRROR,
                _READ_BACK,
            ),
        ),
        "cn0566": _Section("ip:HOST, the kit's Raspberry Pi", (_MIRROR, _READ_BACK)),
        "stingray": _Section(
            "ip:HOST, the kit's FPGA board",
            (
                _TRANSMIT,
                ("# pa_bias_on_v = -1.25", "transmit at reduced power"),
                _MIRROR,
                _READ_BACK,
            ),
        ),
        "iio_attenuator": _Section("ip:HOST, the computer that runs iiod", (*_GAINS, _READ_BACK)),
        "minicircuits": _Section("http://HOST, or a list of several", (*_GAINS, _READ_BACK)),
        "serial": _Section(_PORT, (*_PART, ("# baud = 115200", ""))),
        "spi": _Section(
            "ftdi://ftdi:232h/1, or /dev/spidev0.0",
            (('part = "pe44820+pe43711"', "or part_file, for your own chip"), _TRANSMIT, _MIRROR),
        ),
    },
    "receiver": {
        "sim": _Section(None, (("power_only = false", "true for readings without phase"),)),
        "cn0566": _Section(
            None,
            (
                ("gain_db = 3", "the Pluto's receive gain"),
                ('# source = "out2"', "an antenna on that output, in place of the HB100"),
            ),
        ),
        "vna": _Section(_VISA, (("# averages = 4", ""), ("# power_dbm = -20", "else as it is"))),
        "nanovna": _Section(_PORT, (("# averages = 4", ""),)),
        "nanovna_v2": _Section(_PORT, (("# averages = 4", ""),)),
        "analyzer": _Section(_VISA, _GENERATOR),
        "power_meter": _Section(_VISA, _GENERATOR),
    },
    "positioner": {
        "sim": _Section(None),
        "manual": _Section(None, _LIMITS),
        "rotctld": _Section("HOST:4533", _LIMITS),
        "gs232": _Section(_PORT, _LIMITS),
        "grbl": _Section(_PORT, (*_LIMITS, ("units_per_deg = 1.0", "GRBL's millimetres a degree"))),
        "emcenter": _Section(
            f"HOST:PORT, or {_PORT}", (*_LIMITS, ('axis = "2A"', "slot and device"))
        ),
    },
    "scanner": {
        "sim": _Section(None, _TRAVEL[:2]),
        "manual": _Section(None, (*_TRAVEL, ("accuracy_mm = 0.3", "how well you place the probe"))),
        "grbl": _Section(_PORT, (*_TRAVEL, _HOMING)),
        "marlin": _Section(_PORT, (*_TRAVEL, _HOMING)),
    },
}
_NO_ADDRESS = '# address = ""'
_PAIR = {"shifter": "adar1000", "attenuator": "minicircuits"}


def write_template(
    path: PathLike,
    *,
    board: str = "sim",
    receiver: str | None = None,
    positioner: str | None = None,
    board_address: str | None = None,
    receiver_address: str | None = None,
    positioner_address: str | None = None,
    scanner: str | None = None,
    scanner_address: str | None = None,
    frequency_hz: float | None = None,
    elements: int | None = None,
    force: bool = False,
) -> list[str]:
    """Write the project, and return the address keys that are left for the user to fill in."""
    if Path(path).exists() and not force:
        raise InputError(f"{path}: exists already. Name another file with -o, or add --force.")
    receiver = receiver or (board if board in _SECTIONS["receiver"] else "vna")
    if scanner and (positioner not in (None, "none") or positioner_address):
        raise InputError("--scanner takes the place of --positioner. Give one of them.")
    if scanner_address and not scanner:
        raise InputError("--scanner-address needs a driver. Add --scanner, such as grbl.")
    positioner = positioner or ("sim" if board == "sim" else "none")
    if receiver == "cn0566" != board:
        raise InputError("--receiver cn0566 works through the kit's board. Add --board cn0566.")
    if frequency_hz is None:
        usual_hz = {"cn0566": 10.525e9, "nanovna": 900e6, "nanovna_v2": 900e6}
        frequency_hz = usual_hz.get(receiver, 10.3e9)
    columns, rows, kit_spacing_mm = _KIT_GRIDS.get(board, (8, 1, None))
    elements = columns * rows if elements is None else elements
    rows = math.ceil(elements / columns) if rows > 1 else 1
    if rows > 1 and (elements % columns or rows > _KIT_GRIDS[board][1]):
        raise InputError(f"--elements: a {board} has rows of {columns}. Give whole rows, or fewer.")
    # The geometry is checked first, because the rest is worked out from it.
    line = {"elements": elements, "spacing_wavelengths": 0.5}
    parse_project({"frequency_hz": frequency_hz, "array": line}, source="init")
    wavelength_mm = 1e3 * LIGHT_M_PER_S / frequency_hz
    spacing_mm = kit_spacing_mm or float(f"{0.48 * wavelength_mm:.3g}")

    about = "`beamhil doctor` finds the HB100's own" if receiver == "cn0566" else ""
    blocks: list[list[Line]] = [
        [("# Check the bench with `beamhil doctor`, then measure with `beamhil run`.", "")],
        [(f"frequency_hz = {frequency_hz / 1e9:.12g}e9", about)],
        [
            ("[array]", "element 0 is at the most negative angle"),
            (f"elements = {elements}", ""),
            (f"{'# ' * (rows == 1)}rows = {rows}", "of a planar grid; elements count row by row"),
            (f"spacing_mm = {spacing_mm:g}", "or spacing_wavelengths, or positions_mm"),
            ('# patterns = "solver.csv"', "embedded element patterns, if you have them"),
        ],
        *_board(board, board_address),
        _device("receiver", "receiver", receiver, receiver_address),
        *(
            _scanner(scanner, scanner_address, wavelength_mm)
            if scanner
            else [_positioner(positioner, positioner_address)]
        ),
        _range(receiver, frequency_hz, bool(scanner)),
        [
            ("[sim]", "the truth of the simulator, and of `beamhil sim serve`"),
            ("seed = 1", ""),
            ("snr_db = 70", "one reading's noise, below the beam"),
            ("# echoes = [{ level_db = -30, excess_m = 2, offset_deg = 40 }]", "a wall"),
        ],
        _beam(elements // rows, rows, spacing_mm / wavelength_mm, bool(scanner)),
    ]
    text = "\n\n".join("\n".join(_aligned(*line) for line in block) for block in blocks) + "\n"
    parse_project(tomllib.loads(text), Path(path).parent, "init")
    write_file(path, text)
    headings = [block[0][0] for block in blocks if _NO_ADDRESS in dict(block)]
    return [f"{heading.strip('[]')}.address" for heading in headings]


def _board(name: str, address: str | None) -> list[list[Line]]:
    if name != "paired":
        return [_device("board", "board", name, address)]
    if address is not None:
        raise InputError(
            "--board-address: each half of a pair has its own. Write them in the file."
        )
    halves = [_device("board", f"board.{half}", driver, None)[:3] for half, driver in _PAIR.items()]
    return [[("[board]", ""), (_pair("driver", name), ""), *_GAINS], *halves]


def _positioner(name: str, address: str | None) -> list[Line]:
    if name != "none":
        return _device("positioner", "positioner", name, address)
    if address is not None:
        raise InputError("--positioner-address needs a driver. Add --positioner, such as rotctld.")
    return [("[bench]", "there is no [positioner]"), ("probe_deg = 0", "where the probe stands")]


def _scanner(name: str, address: str | None, wavelength_mm: float) -> list[list[Line]]:
    device = _device("scanner", "scanner", name, address)
    distance = f"distance_mm = {USUAL_WAVELENGTHS * wavelength_mm:.3g}".replace("e+0", "e")
    plane = [
        (distance, "from the elements to the probe: measure it"),
        ("# span_mm = [400, 400]", "else as large as the limits need"),
    ]
    spans = [(f"{key}span_deg = [-45, 45]", "") for key in ("", "elevation_")]
    return [
        [*device[:2], *plane, *device[2:]],
        [("[verify]", "no plane reaches the horizon"), *spans],
    ]


def _range(receiver: str, frequency_hz: float, is_scanned: bool) -> list[Line]:
    lines: list[Line] = [("[range]", "the room")]
    if receiver in _SWEPT_FRACTION:
        half_hz = _SWEPT_FRACTION[receiver] * frequency_hz / 2
        low, high = (float(f"{frequency_hz + sign * half_hz:.3g}") / 1e9 for sign in (-1, 1))
        remark = "gates echoes out; the bench radiates over all of it"
        # A sweep at every point makes a scan several times as long.
        lines.append(("# " * is_scanned + f"sweep_hz = [{low:g}e9, {high:g}e9]", remark))
    length = "# length_m = 1.5", "from the array to the probe, if it is not far"
    return lines if is_scanned else [*lines, length]


def _device(role: Role, table: str, name: str, address: str | None) -> list[Line]:
    find_driver(role, name)
    section = _SECTIONS[role].get(name, _Section(None))
    lines: list[Line] = [(f"[{table}]", ""), (_pair("driver", name), "")]
    if address is not None:
        lines.append((_pair("address", address), ""))
    elif section.address is not None:
        lines.append((_NO_ADDRESS, section.address))
    return [*lines, *section.lines]


def _beam(elements: int, rows: int, spacing_wavelengths: float, is_scanned: bool) -> list[Line]:
    """A broadside beam whose main lobe ends at sin θ = 1.4·λ/(N·d).

    A uniform line's first null is at λ/(N·d). The 1.4 is an empirical allowance for the taper.
    """
    lines: list[Line] = [
        ("[[beam]]", "its limits drive the design, and are then verified"),
        ('name = "broadside"', ""),
        ("steer_deg = 0", ""),
    ]
    if elements < _FEWEST_FOR_LIMITS:
        # A plane cuts off much of so wide a beam.
        return [
            *lines,
            (f"pointing_deg = {15 if is_scanned else 5}", "how far off the peak may be"),
        ]
    limits = [("sidelobe_db = -15", ""), ("nulls = [{ angle_deg = 40, depth_db = -35 }]", "")]
    if rows > 1:
        # A few rows make the main lobe too tall for one angle to bound it.
        return [*lines, *limits]
    mainlobe_deg = math.ceil(math.degrees(math.asin(min(1.4 / elements / spacing_wavelengths, 1))))
    return [
        *lines,
        (f"mainlobe_deg = {mainlobe_deg}", "sidelobes are judged from here outwards"),
        *limits,
    ]


def _pair(key: str, value: str) -> str:
    return tomli_w.dumps({key: value}).strip()


def _aligned(text: str, remark: str) -> str:
    return f"{text:{_COMMENT_COLUMN - 1}} # {remark}" if remark else text
