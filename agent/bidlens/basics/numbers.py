"""Numbers from other people's messages and functions, which may hold anything."""

import math
from typing import Any

import numpy as np


def number_or_nan(given: Any) -> float:
    """`given` as a float; NaN if it is none, such as null, true or a word."""
    try:
        return math.nan if isinstance(given, bool | np.bool_) else float(given)
    except (TypeError, ValueError, OverflowError):
        return math.nan
