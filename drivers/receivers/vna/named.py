"""The VNAs whose traces have names."""

from typing import ClassVar

from beamhil.drivers.receivers.vna.channel import ChannelDialect
from beamhil.drivers.receivers.vna.dialect import TRACE


class NamedTraceDialect(ChannelDialect):
    """A trace is added beside the user's, so that none of their processing applies to it."""

    CATALOG: ClassVar[str]
    DEFINE: ClassVar[str]
    """Followed by the trace's name and the parameter."""
    DATA = (f"CALC{{c}}:PAR:SEL '{TRACE}'", "CALC{c}:DATA? SDATA")

    def others_listed(self, query: str, fields_each: int = 1) -> list[int]:
        """The numbers of the user's other channels, if this model lists them."""
        listed = self.guards.ask_if_known(query, "whether other channels sweep")
        if not listed:
            return []
        found = self.instrument.numbers(",".join(listed.strip("'\"").split(",")[::fields_each]))
        return [round(number) for number in found if number != self.settings.channel]

    def remember_trace(self) -> None:
        (select,) = self.spell("CALC{c}:PAR:SEL")
        selected = self.instrument.ask_if_known(f"{select}?") or ""
        if selected.strip("'\"") not in ("", TRACE):
            self.instrument.on_close(f"{select} {selected}")
        self.instrument.on_close(self._delete_trace)

    def define_trace(self) -> None:
        self._delete_trace()
        self.ask(f"{self.DEFINE} '{TRACE}','{self.settings.parameter}'", self.DATA[0])

    def _delete_trace(self) -> None:
        names = self.ask(self.CATALOG)[0].strip("'\"").split(",")[::2]
        if TRACE in (name.lower() for name in names):
            self.ask(f"CALC{{c}}:PAR:DEL '{TRACE}'")
