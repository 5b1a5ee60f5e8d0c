"""Arrays as short JSON."""

from typing import Any

import numpy as np


def numbers(values: Any, decimals: int = 2) -> Any:
    """Nested lists, with `None` for what is missing."""
    rounded = np.round(np.asarray(values, dtype=float), decimals)
    return np.where(np.isfinite(rounded), rounded.astype(object), np.array(None)).tolist()
