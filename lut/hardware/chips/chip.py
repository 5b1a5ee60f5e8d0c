"""A chip, as its part file describes it."""

import hashlib
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple
from functools import cached_property
from itertools import groupby
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, PlainValidator, field_validator, model_validator

from beamhil.lut.core.schema import Schema
from beamhil.lut.core.size_limits import MAX_ELEMENTS, MAX_STATES
from beamhil.lut.core.storage import fingerprint
from beamhil.lut.hardware.chips.codes import GainCodes, PhaseCodes
from beamhil.lut.hardware.chips.words import MAX_WORD_BITS, ChipField, ChipWord, Scope, compile_word

MAX_CHIP_CHANNELS = 64
MAX_WORDS = 256
"""In each list."""
MAX_TABLE_CELLS = 500_000
"""Numbers in the look-up tables of all fields together."""

Stage = Literal["start", "set", "latch", "safe", "bare_start", "bare_safe"]
_RESERVED = r"(gain|phase)\d*|channel|address|parity|reversed"


def _field(value: Any) -> Any:
    if type(value) not in (int, str):
        raise ValueError(f'is {value!r:.40}; give a whole number, or an expression in "quotes"')
    return value


def _value(value: Any) -> Any:
    items = tuple(value) if isinstance(value, list | tuple) else (value,)
    if not 0 < len(items) <= MAX_STATES or any(type(n) is not int or n >> 63 > 0 for n in items):
        raise ValueError(f"must be a whole number, or a list of 1 to {MAX_STATES:,} of them")
    return items if isinstance(value, list | tuple) else value


Word = Annotated[
    dict[str, Annotated[Any, PlainValidator(_field)]], Field(max_length=MAX_WORD_BITS + 1)
]
WordList = Annotated[tuple[Word, ...], Field(max_length=MAX_WORDS)]


class Bus(Schema):
    """The `[bus]` section."""

    order: Literal["msb_first", "lsb_first"] = "msb_first"
    latch: Literal["select", "pulse"] = "select"
    """`select` is low while a word is sent. With `pulse` it rests low, and pulses after."""
    chips_per_select: Annotated[int, Field(ge=1, le=MAX_ELEMENTS)] = 1
    daisy_chain: bool = False
    """Those chips are one shift register. Chip 0 is next to the controller."""
    padding: Literal["before", "after"] = "before"
    """Where a port that sends whole bytes adds its zeros."""
    spi_mode: Annotated[int, Field(ge=0, le=3)] = 0
    max_clock_hz: Annotated[float, Field(ge=1e3, le=1e9)] | None = None


class Words(Schema):
    """The `[words]` section. A word is a table from bits, such as `"7:0"`, to what they hold."""

    length: Annotated[int, Field(ge=1, le=MAX_WORD_BITS)]
    every: Word = Field(default_factory=dict)
    """Fields of each word that has no `length` of its own."""
    start: WordList = ()
    set: Annotated[WordList, Field(min_length=1)]
    latch: WordList = ()
    safe: WordList = ()
    bare_start: WordList = ()
    bare_safe: WordList = ()
    """Words that could harm an amplifier which the chip biases. Only for a board with none."""


class Chip(Schema):
    """A part file, after `like` and its `[rx]` or `[tx]` are applied. Tables keep this."""

    name: str
    mode: Literal["rx", "tx"] | None = None
    """The section that was applied."""
    channels: Annotated[int, Field(ge=1, le=MAX_CHIP_CHANNELS)] = 1
    gain: GainCodes = GainCodes(codes=1)
    phase: PhaseCodes = PhaseCodes(codes=1)
    states: Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")] | None = None
    """A file of measured states, beside the part file, with every code in order.

    It replaces the gains, the phases or both. A chip with several channels or in a chain still
    needs a rough `gain.step_db`, which says where spares idle.
    """
    bus: Bus = Bus()
    values: dict[str, Annotated[Any, PlainValidator(_value)]] = Field(default_factory=dict)
    words: Words

    @field_validator("name")
    @classmethod
    def _plain(cls, name: str) -> str:
        if not re.fullmatch(r"[A-Za-z0-9]([A-Za-z0-9 ._-]{0,38}[A-Za-z0-9])?", name):
            raise ValueError("use up to 40 letters and digits, with . _ - or spaces between them")
        if name.startswith(("generic", "measured")):
            raise ValueError("must not start with generic or measured; use the chip's own name")
        return name

    @field_validator("values")
    @classmethod
    def _named(cls, values: dict[str, Any]) -> dict[str, Any]:
        for name in values:
            if not name.isidentifier() or re.fullmatch(_RESERVED, name):
                raise ValueError(f"{name!r:.40} cannot name a value; choose a word such as `base`")
        return values

    @model_validator(mode="after")
    def _whole(self) -> Self:
        count = self.gain.codes * self.phase.codes
        if not 1 < count <= MAX_STATES:
            raise ValueError(
                f"gain.codes × phase.codes is {count:,}; a chip needs 2 to {MAX_STATES:,} states"
            )
        self._require_distinct()
        return self

    @cached_property
    def compiled(self) -> dict[Stage, tuple[ChipWord, ...]]:
        """Each list of words, in the order sent."""
        places = {"channel": self.channels, "address": self.bus.chips_per_select}
        codes = {
            f"{name}{channel}": own.codes
            for name, own in (("gain", self.gain), ("phase", self.phase))
            for channel in ("", *range(self.channels))
        }
        self._require_small(places | codes)
        stages: dict[Stage, tuple[ChipWord, ...]] = {}
        for stage in get_args(Stage):
            stages[stage] = tuple(
                self._compiled(f"words.{stage}[{n}]", word, places | codes)
                for n, word in enumerate(getattr(self.words, stage))
            )
            for n, word in enumerate(stages[stage] if stage != "set" else ()):
                if code := next((f.source for f in word.fields if f.source in codes), None):
                    raise ValueError(f"words.{stage}[{n}]: uses {code}; move it to words.set")
        return stages

    @cached_property
    def fingerprint(self) -> str:
        """Changes with what the codes do, and with the bits that select them."""
        words = [astuple(word) for word in self.compiled["set"] + self.compiled["latch"]]
        layout = self.channels, self.bus.chips_per_select, self.bus.daisy_chain, words
        states = fingerprint(self.gain.gain_db, self.phase.steps, self.phase.is_delay)
        return hashlib.sha256(f"{states} {layout}".encode()).hexdigest()[:12]

    def _require_small(self, counts: dict[str, int]) -> None:
        cells = sum(
            max([1, *(counts.get(name, 1) for name in re.findall(r"\w+", str(text)))])
            for stage in get_args(Stage)
            for word in getattr(self.words, stage)
            for text in (*word.values(), *self.words.every.values())
        )
        if cells > MAX_TABLE_CELLS:
            raise ValueError(
                f"words: their fields take {cells:,} values in all, and the limit is "
                f"{MAX_TABLE_CELLS:,}; use fewer fields or codes"
            )

    def _compiled(self, key: str, word: dict[str, Any], counts: dict[str, int]) -> ChipWord:
        own = dict(word)
        shared = {} if "length" in own else {"words.every": self.words.every}
        length = own.pop("length", self.words.length)
        if not isinstance(length, int) or not 0 < length <= MAX_WORD_BITS:
            raise ValueError(f"{key}.length: must be a number of bits from 1 to {MAX_WORD_BITS}")
        lsb_first = self.bus.order == "lsb_first"
        return compile_word(key, shared | {key: own}, length, lsb_first, counts, self.values)

    def _require_distinct(self) -> None:
        """Every code, channel and address must reach the chip as bits of its own."""
        fields = [own for word in self.compiled["set"] for own in word.fields]
        for source, codes in (("gain", self.gain.codes), ("phase", self.phase.codes)):
            is_named = any(f.source == source and f.channel is not None for f in fields)
            for channel in range(self.channels if is_named else 1):
                own = [f for f in fields if f.source == source and f.channel in (None, channel)]
                if same := _first_alike(own, codes):
                    whose = f" of channel {channel}" if is_named else ""
                    bit = (same[0] ^ same[1]).bit_length() - 1
                    raise ValueError(
                        f"words.set: {source} codes {same[0]} and {same[1]}{whose} give the same "
                        f"words. Is bit {bit} of {source} left out?"
                    )
        for at, run in _runs_with_codes(self.compiled["set"], Scope.CHANNEL):
            if same := _first_alike((f for f in run if f.source == "channel"), self.channels):
                raise ValueError(
                    f"words.set[{at}]: channels {same[0]} and {same[1]} get the same words. Put "
                    "`channel` in this word or the one before, or name each one's code: phase0, "
                    "phase1, …"
                )
        chips = 1 if self.bus.daisy_chain else self.bus.chips_per_select
        for at, run in _runs_with_codes(self.compiled["set"], Scope.CHIP):
            if same := _first_alike((f for f in run if f.source == "address"), chips):
                raise ValueError(
                    f"words.set[{at}]: bus.chips_per_select is {chips}, but chips {same[0]} and "
                    f"{same[1]} get the same words. Put `address` in this word or the one before, "
                    "or set bus.daisy_chain = true"
                )


def _runs_with_codes(
    words: Sequence[ChipWord], scope: Scope
) -> Iterator[tuple[int, list[ChipField]]]:
    """Neighbours that are repeated together: the index of the first with a code, and all fields."""
    for is_repeated, run in groupby(enumerate(words), lambda own: own[1].scope >= scope):
        fields = [(at, own) for at, word in run for own in word.fields]
        coded = [at for at, own in fields if own.source in ("gain", "phase")]
        if is_repeated and coded:
            yield coded[0], [own for _, own in fields]


def _first_alike(fields: Iterable[ChipField], count: int) -> tuple[int, int] | None:
    tables, seen = [own.table for own in fields], dict[tuple[int, ...], int]()
    for value in range(count):
        if (first := seen.setdefault(tuple(table[value] for table in tables), value)) != value:
            return first, value
    return None
