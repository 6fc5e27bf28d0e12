"""What the auctions at each floor fetched, kept in the result for advice on reserves."""

import numpy as np

from bidlens.answers.schema import FloorTotals, RevenueByFloor
from bidlens.auction.market import Market
from bidlens.basics.arrays import Floats, Ints
from bidlens.evidence.counts import UNKNOWN, UNNAMED, VOID, WON
from bidlens.tables.logs.opening import Opened
from bidlens.tables.logs.questions import Question, UndecidedError
from bidlens.tables.reader import Columns

KEY = "revenue NOT NULL AS reported"
SUMS = (
    "sum(reports)::BIGINT AS reports, coalesce(sum(reports * revenue), 0) AS fetched, "
    "coalesce(sum(reports * revenue * revenue / size), 0) AS squares"
)
_MOST_FLOORS = 2000
_TOO_LITTLE = 0.2  # Of what the floors promise. An exchange's fee does not take more than the rest.
_PER_THOUSAND = 1000


def revenue_by_floor(opened: Opened, market: Market, data: Columns, columns: Ints) -> RevenueByFloor | None:
    """Add up the revenue at each floor. None if no row reports any.

    Args:
        opened: The table.
        market: Its rules.
        data: One segment's counted rows, with the columns of `KEY` and `SUMS`.
        columns: Their outcomes.

    Raises:
        InputError: The revenue is far less than the floors promise, so their units differ.
    """
    unsold = (columns == WON) & (
        opened.layout.kind == "log"
    )  # An empty cell beside such an auction means nothing sold.
    known = (data["reported"] | unsold) & (columns != VOID)
    if not data["reported"].any():
        return None
    floors, weights, columns = data["bid"][known], data["weight"][known], columns[known]
    _, group = np.unique(floors, return_inverse=True)
    group = group * _MOST_FLOORS // (group.max() + 1) if group.max() >= _MOST_FLOORS else group

    def total(values: Floats | Ints) -> Floats:
        return np.bincount(group, values).astype(float)

    auctions, sold = total(weights), total(weights * (columns >= UNNAMED))
    prices = (total(weights * floors) / auctions).round(market.decimals + 1)
    revenue = total(data["fetched"][known]) * market.price_per
    if market.winner == "highest" and revenue.sum() < _TOO_LITTLE * (prices @ sold):
        option, heading = opened.options.option, opened.tables.heading("revenue")
        answers = {
            "If floors are per thousand": option("market.price_per", str(_PER_THOUSAND)),
            "To do without the revenue": option("column", "revenue="),
        }
        problem = f"'{heading}' is far less than the floors times the sales, so their units differ."
        raise UndecidedError(opened.tables.name, [Question(problem, answers)])
    squares = total(data["squares"][known]) * market.price_per**2
    told = None if (columns == UNKNOWN).any() else sold
    return RevenueByFloor(FloorTotals(prices, auctions, told, revenue, total(data["reports"][known]), squares))
