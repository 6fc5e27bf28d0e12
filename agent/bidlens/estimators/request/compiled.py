"""What the compiled kernels share with the rest of the model, which must not load Numba merely by being imported."""

from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

Codes = NDArray[np.int32]
# The direction, the price of tick 0, the step to the next, the top tick, and the strength of a typical value
Scale = tuple[float, float, float, float, float]

CONSTANT, SEGMENT, VALUE, FLOOR, FIRST_NAMED = range(5)  # Where a column of codes comes from
LEVEL, SLOPE, SPREAD = range(3)  # What a block of effects does

GRID_STEP = 0.125
GRID = np.arange(-8, 5 + GRID_STEP / 2, GRID_STEP)  # Widths past the rivals' centre, at which the curve is kept
WEAKEST_TRIED = 32  # The first knot that is bid; under it only the floor and the point masses are
FURTHEST, PROBIT_STEP = 6.0, 1 / 64
CHANCES = ndtr(np.arange(-FURTHEST, FURTHEST + PROBIT_STEP / 2, PROBIT_STEP))
LEAST_FLOOR = -3.5  # In strength from a typical value: a weaker floor says no more than none
MOST_LOG_SPREAD = 1.5


@cache
def kernels(module: str = "kernels") -> Any:
    """A `module` of kernels. The first call on a machine compiles them, and later ones load them from a cache."""
    return import_module(f"bidlens.estimators.request.{module}")
