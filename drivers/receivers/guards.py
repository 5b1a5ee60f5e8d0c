"""Settings that an instrument's last user may have left, and that would change a reading."""

import logging
import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import NamedTuple

from beamhil.drivers.links.link import persistently
from beamhil.drivers.receivers.scpi import Instrument, RefusedError
from beamhil.lut.core.errors import InputError, TransientBenchError

_LOGGER = logging.getLogger(__name__)
_SWITCH = {"ON": "1", "TRUE": "1", "OFF": "0", "FALSE": "0"}
# One setting can move another, as an analyser's trace type does its detector.
_PASSES = 3
_MODE_CHANGE_S = 60.0


class Guard(NamedTuple):
    """A setting, and the value that a reading needs. Synonyms follow it, each after a `|`."""

    header: str
    value: str
    query: str = "{header}?"
    command: str | None = "{header} {value}"
    """`None` for a setting that is only checked, since it could not be put back."""
    is_mode: bool = False
    """Changing it loads another application, which takes a while."""
    may_keep: bool = False
    """With another value, an answer is still a fresh reading in the same unit."""
    is_told: bool = False
    """It may describe the user's bench, so a change is a warning."""

    @property
    def name(self) -> str:
        return _name_of(self.header)

    def allows(self, reply: str) -> bool:
        return any(_means(reply, value) for value in self.value.split("|"))


def table(values: Mapping[str, str], *irregular: Guard) -> tuple[Guard, ...]:
    return (*(Guard(header, value) for header, value in values.items()), *irregular)


def of_bench(values: Mapping[str, str]) -> tuple[Guard, ...]:
    """Settings that may stand for a mixer, a pad or a fixture which is really there."""
    return tuple(guard._replace(may_keep=True, is_told=True) for guard in table(values))


def by_choice(values: Mapping[str, str]) -> tuple[Guard, ...]:
    """Settings that trade a reading's accuracy for its speed."""
    return tuple(guard._replace(may_keep=True) for guard in table(values))


class Guards:
    """An instrument's set-up, in stages. Each stage is put back before the one ahead of it.

    A setting that is right already is never written, so a missing option cannot refuse it.
    """

    def __init__(self, instrument: Instrument, keep: Iterable[str] = ()) -> None:
        self.keepable: set[str] = set()
        self.names: set[str] = set()
        self._unchecked: list[str] = []
        self._told: list[str] = []
        self._instrument = instrument
        self._keep = {_name_of(header) for header in keep}
        self._steps: list[Callable[[], object]] = []

    def run(self, step: Callable[[], object]) -> None:
        """Take a step of the set-up now, and again at each `repeat`."""
        persistently(step)
        self._steps.append(step)

    def repeat(self) -> None:
        """Set the instrument up again, since it may have restarted."""
        self._instrument.ask("*CLS")
        for step in self._steps:
            step()

    def require(self, guards: Iterable[Guard], put_back: bool = True) -> None:
        """Take over settings that every model has."""
        guards = tuple(guards)
        self.names |= {guard.name for guard in guards}
        self._take(persistently(partial(self._read, guards)), put_back)

    def where_known(self, guards: Iterable[Guard]) -> set[str]:
        """Take over those that this model has, unless the user keeps them. Gives their names."""
        found = {}
        for guard in guards:
            self.names.add(guard.name)
            if guard.may_keep:
                self.keepable.add(guard.name)
            if self.keeps(guard):
                continue
            if reply := self.probe(guard):
                found[guard] = reply
            else:
                self._unchecked.append(guard.name)
        self._take(found, put_back=True)
        return {guard.name for guard in found}

    def keeps(self, guard: Guard) -> bool:
        return guard.may_keep and guard.name in self._keep

    def ask_if_known(self, query: str, about: str) -> str | None:
        """A query that some models lack. Then `about` is among what could not be checked."""
        if not (reply := self._instrument.ask_if_known(query)):
            self._unchecked.append(f"{query} ({about})")
        return reply

    def report(self) -> None:
        """Warn of what was changed that the bench may need, and of what could not be checked."""
        fault = self._instrument.link.fault
        if self._told:
            what = (
                f"has these changed until the run ends: {', '.join(self._told)}. If your bench "
                "needs one, as for a multiplier, mixer, pad or fixture, name it in receiver.keep"
            )
            warnings.warn(str(fault(what)), stacklevel=1)
        if unchecked := ", ".join(dict.fromkeys(self._unchecked)):
            what = (
                f"does not know {unchecked}, which could therefore not be checked. If it has such "
                "a setting under another name, check that on its front panel"
            )
            warnings.warn(str(fault(what)), stacklevel=1)

    def probe(self, guard: Guard) -> str | None:
        """Its value, if this model has it."""
        instrument, query = self._instrument, _query(guard)
        try:
            reply = persistently(partial(instrument.ask_if_known, query))
        except TransientBenchError:
            # Some meet an unknown query with neither a reply nor an error. A dead one fails here.
            instrument.ask("*CLS")
            try:
                # It answers now, so it may only have been busy.
                reply = instrument.ask_if_known(query)
            except TransientBenchError:
                instrument.ask("*CLS")
                what = f"does not answer {query} Check that setting by hand"
                warnings.warn(str(instrument.link.failure(what)), stacklevel=1)
                return None
        return reply and instrument.in_words(guard.header, reply)

    def _take(self, found: dict[Guard, str], put_back: bool) -> None:
        changed = {guard: was for guard, was in found.items() if not guard.allows(was)}
        for guard, was in changed.items():
            if guard.command is None:
                raise self._stuck(
                    guard, f"has {guard.header} at {was:.40}, and needs {guard.value}"
                )
            link = self._instrument.link
            _LOGGER.info(
                "The %s's %s was %.40s, and is now %s", link.name, guard.header, was, guard.value
            )
            if guard.is_told:
                self._told.append(f"{guard.name} from {_plain(was)} to {guard.value.split('|')[0]}")
        if put_back:
            self._instrument.on_close(*(partial(self._write, *pair) for pair in changed.items()))
        enforce = partial(self._enforce, tuple(found))
        if changed:
            persistently(enforce)
        if found:
            self._steps.append(enforce)

    def _read(self, guards: tuple[Guard, ...]) -> dict[Guard, str]:
        instrument = self._instrument
        replies = zip(guards, instrument.ask(*map(_query, guards)), strict=True)
        return {guard: instrument.in_words(guard.header, reply) for guard, reply in replies}

    def _enforce(self, guards: tuple[Guard, ...]) -> None:
        for passes_left in range(_PASSES, -1, -1):
            wrong = {g: found for g, found in self._read(guards).items() if not g.allows(found)}
            if not wrong:
                return
            for guard, found in wrong.items():
                value = guard.value.split("|")[0]
                if not (passes_left and guard.command):
                    raise self._stuck(guard, f"took {guard.header} {value} as {found:.40}")
                try:
                    self._write(guard, value)
                except RefusedError as error:
                    raise RefusedError(f"{error} {self._advice(guard)}.") from None

    def _write(self, guard: Guard, value: str) -> None:
        assert guard.command is not None
        instrument, link = self._instrument, self._instrument.link
        command = guard.command.format(header=guard.header, value=value, word=value.strip("'\""))
        timeout_s = link.timeout_s
        link.timeout_s += _MODE_CHANGE_S * guard.is_mode
        try:
            instrument.ask(command, *["*OPC?"] * guard.is_mode)
        finally:
            link.timeout_s = timeout_s

    def _stuck(self, guard: Guard, what: str) -> Exception:
        return self._instrument.link.failure(f"{what}. {self._advice(guard)}")

    def _advice(self, guard: Guard) -> str:
        keep = f', or add "{guard.name}" to receiver.keep' * guard.may_keep
        return f"Set that on its front panel{keep}"


def finish_set_up(keep: Iterable[str], *instruments: Guards) -> None:
    """Refuse a name in `keep` whose setting was not kept, and then give the warnings."""
    keepable = set().union(*(guards.keepable for guards in instruments))
    for header in keep:
        if (name := _name_of(header)) not in keepable:
            why = "is not a setting that can be kept on this instrument"
            if any(name in guards.names for guards in instruments):
                why = "cannot be kept, since beamhil would misread the instrument or its source"
            raise InputError(
                f"receiver.keep: {header!r} {why}. "
                f"Choose from: {', '.join(sorted(keepable)) or 'none'}."
            )
    for guards in instruments:
        guards.report()


def _plain(reply: str) -> str:
    try:
        return f"{float(reply):.9g}"
    except ValueError:
        return reply[:40]


def _query(guard: Guard) -> str:
    return guard.query.format(header=guard.header)


def _name_of(header: str) -> str:
    """Without the numbers of its channel and port."""
    return re.sub(r"(SENS|CALC|SOUR|POW|TRAC|MARK|INIT|TRIG)\d+", r"\1", header.upper())


def _means(reply: str, value: str) -> bool:
    """Instruments answer ON as 1, 0 as +0.0E0, ASC as ASC,8 and "POW:AVG" as "POWer:AVG"."""
    reply, value = (text.split(",")[0].strip("'\" ").upper() for text in (reply, value))
    reply, value = _SWITCH.get(reply, reply), _SWITCH.get(value, value)
    try:
        return float(reply) == float(value)
    except ValueError:
        return _short(reply) == _short(value)


def _short(text: str) -> str:
    """SCPI cuts a word of over four letters to four, or to three before a vowel."""
    return re.sub(r"\b([A-Z]{3})(?:[AEIOU]|([A-Z]))[A-Z]+\b", r"\1\2", text)
