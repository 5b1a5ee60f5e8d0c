"""A board's bus words as C constants, for the player's `beamhil_bus.c`."""

import textwrap
from collections.abc import Iterable, Sequence
from itertools import accumulate

from beamhil.lut.exports.fixed_point import PartKind
from beamhil.lut.exports.wiring import placed_chips
from beamhil.lut.hardware.chips.program import Program, compile_program
from beamhil.lut.tables.table import Table

_HEADER = """\
/* The bus words of the board's chips, made by beamhil from their part files. Do not edit it.
 * Include it in one file. BEAMHIL_WORD_BYTES is 0 if the player needs none. */
#ifndef BEAMHIL_WORDS_H
#define BEAMHIL_WORDS_H

{}
#endif
"""
NO_WORDS = _HEADER.format("#define BEAMHIL_WORD_BYTES 0\n")

_WORDS = """\
#include "beamhil.h"
#include "wiring.h"

/* For a beamhil_config's initialiser: the wiring that these words were made for. */
#define BEAMHIL_WORDS_WIRING .channel_map = beamhil_word_map, .mirror_phase = {mirror}

#define BEAMHIL_WORD_BYTES {word_bytes}
#define BEAMHIL_SELECTS {selects}
#define BEAMHIL_MAX_CLOCK_HZ {clock_hz} /* 0 if no part file states it */

#define BEAMHIL_IS_MAP({parameters}) \\
    ({tests})
#define BEAMHIL_HAS_MAP(...) BEAMHIL_IS_MAP(__VA_ARGS__)
#ifdef CHANNEL_MAP
typedef char wiring_h_has_changed_run_beamhil_firmware[BEAMHIL_HAS_MAP(CHANNEL_MAP) ? 1 : -1];
#endif
#if {mirror_test}defined(MIRROR_PHASE){map_test}
#error "wiring.h has changed. Write the firmware files from the table again."
#endif
{arrays}
static const struct beamhil_words beamhil_words = {{
    {{BEAMHIL_OTHER, {channels}, {top_gain}, {top_phase}}}, beamhil_word_map, {mirror},
    {first_of_beam}, {first_safe}, {count}, beamhil_word_list, beamhil_word_fields,
    beamhil_word_values, beamhil_word_elements, beamhil_word_constants,
}};
"""


def render_words(table: Table, places: Sequence[int], mirror_phase: bool) -> str:
    """`beamhil_words.h`. The ADAR1000 has its own writer, and a part with no file has no words."""
    board = () if PartKind.of(table.part) else placed_chips(table, places, mirror_phase)
    if not board:
        return NO_WORDS
    program = compile_program(board)
    words = program.start + program.set + program.latch + program.safe
    clocks_hz = [own.chip.bus.max_clock_hz for own in board if own.chip.bus.max_clock_hz]
    arrays = {"uint16_t beamhil_word_map": _numbers(places)} | _arrays(program)
    body = _WORDS.format(
        word_bytes=max((word.length + 7) // 8 for word in words),
        selects=1 + max(word.select for word in words),
        clock_hz=int(min(clocks_hz, default=0)),
        parameters=_continued(", ".join(f"e{k}" for k in range(len(places)))),
        tests=_continued(" && ".join(f"(e{k}) == {place}" for k, place in enumerate(places))),
        mirror_test="!" * mirror_phase,
        map_test=" || !defined(CHANNEL_MAP)" * (list(places) != list(range(len(places)))),
        arrays="".join(
            f"\nstatic const {name}[] = {{\n{textwrap.indent(text, '    ')}\n}};\n"
            for name, text in arrays.items()
        ),
        channels=table.channels,
        top_gain=table.gain_steps - 1,
        top_phase=table.phase_steps - 1,
        mirror=str(mirror_phase).lower(),
        first_of_beam=len(program.start),
        first_safe=len(words) - len(program.safe),
        count=len(words),
    )
    return _HEADER.format(body)


def _arrays(program: Program) -> dict[str, str]:
    """Each array's type and name, and its initialiser. Padding is part of a word's constant."""
    starts = [0, *accumulate(map(len, program.tables))]
    words, fields, elements, constants = [], list[str](), list[int](), bytearray()
    for word in program.start + program.set + program.latch + program.safe:
        spare = -word.length % 8
        before = spare * (word.bus.padding == "before")
        words.append(
            _record(
                *(len(constants), word.length, len(fields), len(word.fields), len(elements)),
                *(len(word.elements), word.select, before, word.bus.spi_mode),
                word.bus.latch == "pulse",
            )
        )
        fields += [
            _record(starts[own.table], own.shift + spare - before, own.element, own.code == "phase")
            for own in word.fields
        ]
        elements += word.elements
        constants += word.packed(word.constant)
    return {
        "struct beamhil_word beamhil_word_list": "\n".join(words),
        "struct beamhil_field beamhil_word_fields": "\n".join(fields),
        "uint16_t beamhil_word_values": _numbers(n for table in program.tables for n in table),
        "uint16_t beamhil_word_elements": _numbers(elements),
        "uint8_t beamhil_word_constants": _numbers(constants),
    }


def _record(*values: int) -> str:
    return f"{{{', '.join(f'{value:d}' for value in values)}}},"


def _numbers(values: Iterable[int]) -> str:
    return textwrap.fill(", ".join(map(str, values)), 96)


def _continued(text: str) -> str:
    return " \\\n    ".join(textwrap.wrap(text, 72))
