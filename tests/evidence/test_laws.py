"""Laws that every summary of rows obeys, so that batching, replicas and restarts cannot change what is learned."""

from dataclasses import fields, is_dataclass, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bidlens import Market
from bidlens.evidence.bounds import Bounds
from bidlens.evidence.counterfactual import Comparison
from bidlens.evidence.counts import FIRST_RIVAL, UNKNOWN, UNNAMED, VOID, WON, Counts
from bidlens.evidence.reserves import Reserves
from bidlens.evidence.revealed import Revealed
from bidlens.evidence.rows import Rows
from bidlens.evidence.sales import Sales
from bidlens.evidence.silence import Silence
from bidlens.evidence.units import Units
from bidlens.evidence.window import WindowCounts
from bidlens.journal.state import dumped, loaded

BUYING = Market(min_price=0, max_price=12, tick=1)
RESERVES = Reserves.spanning(Market(min_price=0, max_price=12, tick=1, payment="none"))
TICKS = np.arange(BUYING.top + 1)
MERGED = {  # From rows to a summary that has `+`
    "counts": lambda rows: Counts.tally(rows.ticks, rows.outcomes, rows.weights),
    "revealed": lambda rows: Revealed.of(rows, rows.outcomes),
    "sales": lambda rows: Sales.tally(rows[rows.outcomes != VOID], RESERVES),
    "comparison": lambda rows: Comparison().plus(BUYING, rows, rows.values // 2),
}
GROWN = {  # An empty summary, and how it takes rows
    "bounds": (Bounds.empty(BUYING), Bounds.plus),
    "window": (WindowCounts(), lambda counts, rows: counts.plus(rows, rows.outcomes, TICKS[::3])),
    "units": (Units(), lambda units, rows: units.plus(rows, selling=False)),
    "silence": (Silence(), lambda silence, rows: silence.plus(BUYING, rows)),
    **{name: (None, lambda total, rows, of=of: total + of(rows) if total else of(rows)) for name, of in MERGED.items()},
}
few = settings(max_examples=20)


@st.composite
def batches(draw):
    """Auctions whose outcomes may be missing or void, and whose best rival bid may be shown."""
    auction = st.tuples(
        st.integers(0, BUYING.top),
        st.integers(0, BUYING.top + 1),
        st.sampled_from([VOID, UNKNOWN, UNNAMED, FIRST_RIVAL, FIRST_RIVAL + 2]),
        st.booleans(),
        st.integers(1, 3),
        st.integers(0, 2),
    )
    ticks, best, loss, shown, weights, segments = np.array(draw(st.lists(auction, min_size=1, max_size=12))).T
    outcomes = np.where((ticks >= best) & (loss >= UNNAMED), WON, loss)
    levels, none = np.where((shown > 0) & (outcomes >= WON), best, -1), np.zeros((len(ticks), 0))
    sold = np.where(outcomes >= UNNAMED, levels, -1)
    more = {"segments": segments, "to_win": levels, "values": 4.0 + ticks, "revenue": np.where(sold < 0, np.nan, sold)}
    return Rows(np.zeros_like(ticks), ticks, outcomes, sold, weights, none, none > 0, **more)


def content(summary):
    """What a summary says, without the empty rows and columns that only record what it has met."""
    if isinstance(summary, Counts):
        return {(summary.ticks[row], column): summary.table[row, column] for row, column in np.argwhere(summary.table)}
    if isinstance(summary, Sales):
        return {(summary.keys[key], line): summary.table[line, key] for line, key in np.argwhere(summary.table)}
    if isinstance(summary, Bounds):
        summary = replace(summary, segments=summary.of_segments())
    if is_dataclass(summary):
        return {each.name: content(getattr(summary, each.name)) for each in fields(summary)}
    if isinstance(summary, np.ndarray):
        return {tuple(place): summary[tuple(place)] for place in np.argwhere(summary)}
    return summary


def grown(name, *parts):
    summary, plus = GROWN[name]
    for rows in parts:
        summary = plus(summary, rows)
    return summary


@pytest.mark.parametrize("name", GROWN)
@few
@given(batches(), batches())
def test_neither_batching_nor_order_matters(name, first, second):
    whole = content(grown(name, Rows.joined([first, second])))
    assert content(grown(name, first, second)) == whole == content(grown(name, second, first))


@pytest.mark.parametrize("name", MERGED)
@few
@given(batches(), batches(), batches())
def test_merging_is_associative(name, first, second, third):
    a, b, c = map(MERGED[name], (first, second, third))
    assert content((a + b) + c) == content(a + (b + c))


@pytest.mark.parametrize("name", GROWN)
@few
@given(batches(), batches())
def test_a_retraction_undoes_its_rows(name, kept, retracted):
    undone = grown(name, kept, retracted, replace(retracted, weights=-retracted.weights))
    assert content(undone) == content(grown(name, kept))


@pytest.mark.parametrize("name", GROWN)
@few
@given(batches(), batches())
def test_a_stored_summary_goes_on_as_the_original_would(name, before, after):
    summary, plus = grown(name, before), GROWN[name][1]
    restored = loaded(dumped(summary), type(summary))
    assert content(restored) == content(summary) and content(plus(restored, after)) == content(plus(summary, after))


@few
@given(batches(), batches())
def test_scaling_sales_is_weighting_their_rows(first, second):
    factors, rows = np.array([2, 0, 3]), Rows.joined([first, second])
    weighted = MERGED["sales"](replace(rows, weights=rows.weights * factors[rows.segments]))
    assert content((MERGED["sales"](first) + MERGED["sales"](second)).scaled(factors)) == content(weighted)


@given(batches())
def test_the_bounds_on_the_best_bid_agree_with_the_outcome_and_with_what_was_shown(rows):
    low, high = rows.best_bid_bounds
    assert ((high <= rows.ticks) == (rows.outcomes == WON)).all()
    assert ((low > rows.ticks) == (rows.outcomes >= UNNAMED)).all()
    assert ((rows.to_win < 0) | ((low == rows.to_win) & (high == rows.to_win))).all()
    lying = replace(rows, to_win=np.where(rows.outcomes == WON, rows.ticks + 1, 0))
    hidden = replace(rows, to_win=-1 - rows.ticks, winning_bid_ticks=-1 - rows.ticks)
    assert np.array_equal(lying.best_bid_bounds, hidden.best_bid_bounds)
