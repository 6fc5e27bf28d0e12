"""A result as a pandas data frame."""

from itertools import chain
from typing import TYPE_CHECKING

from bidlens.answers.estimates import Estimates
from bidlens.answers.notebook.extra import needing
from bidlens.answers.tidy import listed_curves, part_columns

if TYPE_CHECKING:
    from pandas import DataFrame

_COLUMNS = ("curve", "bidder", "price", "best_guess", "cdf", "lower", "upper", "learned", "guarantee")
_TYPES = {"learned": "bool", "first": "Int64", "last": "Int64"}


def to_frame(result: Estimates) -> "DataFrame":
    """One row for each curve and price of `result`."""
    with needing("pandas", "to_frame"):
        import pandas as pd

    curves = [(curve.columns(), len(curve.part.prices)) for curve in listed_curves(result)]

    def column(name: str) -> list[object]:
        cells = ((columns[name], size) for columns, size in curves)
        return list(chain.from_iterable(cell if isinstance(cell, list) else [cell] * size for cell, size in cells))

    frame = pd.DataFrame({name: column(name) for name in (*part_columns(result), *_COLUMNS)})
    return frame.astype({name: kind for name, kind in _TYPES.items() if name in frame})
