"""Sets of embedded patterns."""

from pathlib import Path

from beamhil.lut.core.storage import read_text
from beamhil.lut.readers import hfss


def is_pattern_set(path: Path) -> bool:
    """True for the index of a set of embedded patterns, and for a folder that holds a set."""
    if path.is_dir():
        return any(path.glob("*.ffd"))
    return path.suffix.lower() == ".txt" and hfss.is_index(read_text(path))
