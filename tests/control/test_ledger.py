import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bidlens import Fate, Market
from bidlens.control.ledger import LATE_BILL_GRACE, Ledger
from bidlens.control.records import Placed, Settled, WrittenOff
from bidlens.control.release import ReleaseRule
from bidlens.evidence.counts import FIRST_RIVAL, UNNAMED, WON
from bidlens.evidence.rows import PRICE_AWAITED

MARKET = Market(min_price=0, max_price=10, tick=1)
UNIT = MARKET.quanta_per_price


def ledger_of(count, release_rule=None, **columns):
    """A ledger with bids of 5, placed at time 1000."""
    ledger, ticks = Ledger(MARKET, release_rule or ReleaseRule(), earning=True), np.full(count, 5)
    ledger.place(Placed(1000.0, ticks, np.zeros(count, bool), **columns), 0, ticks * UNIT)
    return ledger


def tell(ledger, serials, fates, final=True, **columns):
    serials = np.array(serials)
    keep = ledger.is_open(serials)
    columns = {"fates": fates, "final": final, **columns}
    columns = {key: np.broadcast_to(each, len(serials))[keep] for key, each in columns.items()}
    if keep.any():
        ledger.settle(Settled(0.0, np.diff(serials[keep], prepend=0), **columns))


def test_a_final_loss_overrules_a_provisional_win_and_winner():
    ledger = ledger_of(2)
    tell(ledger, [0, 1], [Fate.WON, Fate.LOST], final=False, winners=[-1, 3])
    assert ledger.take().outcomes.tolist() == [WON, FIRST_RIVAL + 3]
    tell(ledger, [0, 1], Fate.LOST, winners=[0, 1])
    rows = ledger.take()
    assert rows.outcomes[rows.weights > 0].tolist() == [FIRST_RIVAL, FIRST_RIVAL + 1]
    assert rows.outcomes[rows.weights < 0].tolist() == [WON, FIRST_RIVAL + 3]
    totals = ledger.totals
    assert (totals.wins, totals.spend, totals.reserved, totals.overruled) == (0, 0, 0, 2)


@given(st.permutations([(Fate.WON, False, -1), (Fate.LOST, True, 0), (Fate.LOST, False, 2), (Fate.LOST, True, 0)]))
def test_reports_about_one_bid_give_the_same_books_in_any_order_and_batching(reports):
    together, apart = ledger_of(1), ledger_of(1)
    fates, final, winners = zip(*reports, strict=True)
    tell(together, [0] * 4, fates, final, winners=winners)
    for fate, is_final, winner in reports:
        tell(apart, [0], fate, is_final, winners=winner)
    assert together.take().outcomes.tolist() == apart.take().outcomes.tolist() == [FIRST_RIVAL]
    assert together.totals.spend == apart.totals.spend == together.totals.reserved == 0


@pytest.mark.parametrize("fate", [None, Fate.LOST, Fate.WON])
def test_money_is_held_for_the_billing_window_while_learning_moves_on(fate):
    ledger = ledger_of(1, billing_windows=np.array([60.0]))
    if fate:
        tell(ledger, [0], fate, final=False)
    ledger.write_off(WrittenOff(1, as_lost=True))
    ledger.lapse(1059)
    assert (ledger.released, ledger.totals.reserved, ledger.next_expiry) == (1, 5 * UNIT, 1060)
    ledger.lapse(1060)
    assert (ledger.totals.reserved, ledger.totals.spend, ledger.totals.billable) == (0, 0, 0)
    assert ledger.take().outcomes.tolist() == [WON if fate == Fate.WON else UNNAMED]  # Unbilled, it is still a win.


def test_a_bill_past_its_window_is_booked_and_old_bids_are_forgotten():
    ledger = ledger_of(2, billing_windows=np.array([60.0, 60.0]))
    ledger.write_off(WrittenOff(2, as_lost=True))
    ledger.take()
    ledger.lapse(1100)
    tell(ledger, [0], Fate.WON, paid=4 * UNIT)
    assert ledger.totals.spend == 4 * UNIT
    ledger.lapse(1061 + LATE_BILL_GRACE)
    assert not ledger.is_open(np.array([1]))[0] and ledger.totals.auctions == 2


def test_a_loss_waits_for_its_price_and_is_marked_if_none_comes():
    ledger = ledger_of(3, ReleaseRule(price=True))
    tell(ledger, [0, 1, 2], Fate.LOST, final=False, levels=[-1, 7, -1])
    assert ledger.take() is None
    tell(ledger, [0], Fate.LOST, levels=9)
    assert ledger.take().winning_bid_ticks.tolist() == [9, 7]
    ledger.write_off(WrittenOff(3))
    assert ledger.take().winning_bid_ticks.tolist() == [PRICE_AWAITED]


@given(st.lists(st.tuples(st.sampled_from([Fate.VOID, Fate.LOST, Fate.WON]), st.integers(-1, 5)), min_size=1))
def test_totals_match_a_count_by_hand_one_at_a_time_and_in_a_batch(reports):
    count, (fates, bills) = len(reports), zip(*reports, strict=True)
    paid = [bill * UNIT if bill >= 0 and fate == Fate.WON else -1 for fate, bill in reports]
    together, apart = (ledger_of(count, values=np.full(count, 8.0)) for _ in range(2))
    tell(together, range(count), fates, paid=paid)
    for serial in range(count):
        apart = pickle.loads(pickle.dumps(apart))
        tell(apart, [serial], fates[serial], paid=paid[serial])
    costs = [bill if bill >= 0 else 5 for fate, bill in zip(fates, bills, strict=True) if fate == Fate.WON]
    assert together.totals == apart.totals
    assert (together.totals.spend, together.totals.won_worth) == (sum(costs) * UNIT, 8 * len(costs) * UNIT)


def test_a_provisional_bill_holds_the_rest_of_the_bid_until_it_is_final():
    ledger = ledger_of(1)
    tell(ledger, [0], Fate.WON, final=False, paid=1 * UNIT)
    assert (ledger.totals.spend, ledger.totals.reserved) == (1 * UNIT, 4 * UNIT)
    tell(ledger, [0], Fate.WON, paid=3 * UNIT)
    assert (ledger.totals.spend, ledger.totals.reserved) == (3 * UNIT, 0)
