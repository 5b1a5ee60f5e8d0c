"""The edge-element PROM: interior codes per steering angle, and one row per sidelobe.

This is its stored form, which a table holds. The compiler beside it fills it.
"""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from beamhil.lut.beams.families import Angles
from beamhil.lut.core.schema import LevelDb, Schema
from beamhil.lut.core.size_limits import MAX_ELEMENTS

FrontDeg = Annotated[float, Field(ge=-90, le=90)]
Code = Annotated[int, Field(ge=0)]
Lobe = Annotated[int, Field(ge=1, le=MAX_ELEMENTS)]


class EdgePromSettings(Schema):
    """The `[edge_prom]` section of a project."""

    name: Annotated[str, Field(min_length=1, max_length=150)] = "edge"
    steer_deg: Angles = (0.0,)
    first_lobe: Lobe = 1
    """Lobes nearer to the beam get no row. They are the ones that need the most headroom."""
    depth_db: LevelDb | None = None
    """A limit on every cancelled lobe. Absent, each row's follows from its predicted fall."""


class Cancellation(Schema):
    """The edge codes for one lobe of one beam. Pairs are (first element, last element)."""

    beam: str
    mirror: bool
    """True for the lobe on the negative side of the beam, for which φ changes sign."""
    from_deg: FrontDeg
    to_deg: FrontDeg
    gain_codes: tuple[Code, Code]
    phase_codes: tuple[Code, Code]
    before_db: float
    after_db: float
    """The highest point of this lobe, relative to the main-beam peak."""
    highest_sidelobe_db: float
    """Other lobes rise. This is the highest afterwards."""
    gain_change_db: float


class EdgeRow(Schema):
    """A sidelobe and its mirror. The last element is C·exp(+jφ), and the first its conjugate."""

    lobe: Lobe
    c: Annotated[float, Field(gt=0, le=MAX_ELEMENTS)]
    phi_deg: Annotated[float, Field(ge=-180, le=180)]
    cancellations: tuple[Cancellation, ...]

    def name_of(self, item: Cancellation) -> str:
        """Such as `edge+0 lobe -2`."""
        return f"{item.beam} lobe {-self.lobe if item.mirror else self.lobe:+d}"


class EdgeBeam(Schema):
    """A uniform beam with gain headroom for its edges. It is also an entry of the table."""

    name: str
    steer_deg: FrontDeg
    gain_codes: tuple[Code, ...]
    phase_codes: tuple[Code, ...]


class EdgeProm(Schema):
    """The rows that cancel one sidelobe each, and the beams that they were made for."""

    basis: Literal["predicted"] = "predicted"
    edges: tuple[Code, Code]
    """The channels of the first and the last element."""
    headroom_db: float
    """How far the interior is below full gain, so that C can exceed 1."""
    beams: tuple[EdgeBeam, ...]
    rows: tuple[EdgeRow, ...]

    @model_validator(mode="after")
    def _rows_belong(self) -> Self:
        names = {beam.name for beam in self.beams}
        for row in self.rows:
            for item in row.cancellations:
                if item.beam not in names or item.from_deg > item.to_deg:
                    raise ValueError(f"the row of lobe {row.lobe} is damaged; build it again")
        return self

    def in_order(self) -> list[tuple[EdgeRow, Cancellation]]:
        """Every cancellation, by beam and then by angle: the order of all exports."""
        place = {beam.name: k for k, beam in enumerate(self.beams)}
        found = [(row, item) for row in self.rows for item in row.cancellations]
        return sorted(found, key=lambda pair: (place[pair[1].beam], pair[1].from_deg))
