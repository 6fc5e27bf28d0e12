"""What a log proves of other prices holds in every auction, and is exact where the log shows enough."""

import numpy as np
import pytest

from bidlens import Market
from bidlens.evidence import counts
from bidlens.evidence.counterfactual import GAIN, LOGGED, OURS, UNBOUNDED, Comparison, Shown
from bidlens.evidence.rows import Rows

COUNT = 4000


def auctioned(market, prices, values, floors, best, second):
    """Whether each price wins, what it earns, and what is paid, by the rules themselves."""
    sign = market.direction
    beats = sign * prices >= sign * best if market.ties == "us" else sign * prices > sign * best
    if market.payment == "none":
        paid = sign * np.maximum(sign * prices, sign * second)
        earned = np.where(beats, values, paid) if sign > 0 else np.where(beats, 0, values - paid)
        return beats, earned, np.where(beats, np.nan, paid)
    won = beats & ~(sign * prices < sign * floors)
    paid = prices if market.payment == "first-price" else sign * np.fmax(sign * best, sign * floors)
    return won, np.where(won, sign * (values - paid), 0), np.where(won, paid, np.nan)


@pytest.mark.parametrize("ties", ["us", "rival"])
@pytest.mark.parametrize("winner", ["highest", "lowest"])
@pytest.mark.parametrize("payment", ["first-price", "second-price", "none"])
def test_the_range_holds_in_each_auction_whatever_is_shown(payment, winner, ties):
    market = Market(min_price=0, max_price=10, tick=1, payment=payment, winner=winner, ties=ties)
    random = np.random.default_rng(0)
    old, new, values, floors = random.integers(0, 11, (4, COUNT)).astype(float)
    floors = np.where((random.random(COUNT) < 0.5) & (payment != "none"), floors, np.nan)
    second, best = np.sort(random.integers(0, 22, (2, COUNT)) / 2, axis=0)[:: market.direction]
    second = np.where(random.random(COUNT) < 0.2, best, second)  # As a first-price sale is settled
    won, logged, paid = auctioned(market, old, values, floors, best, second)
    ours = auctioned(market, new, values, floors, best, second)[1]
    told, shows_best, shows_paid = random.random((3, COUNT)) < [[0.9], [0.3], [0.7]]
    shown = Shown.of(market, values, floors, old, won & told, ~won & told)
    shown = shown.with_best(np.where(shows_best, best, np.nan)).settled_at(np.where(shows_paid, paid, np.nan))
    nothing, ticks = np.zeros((COUNT, 0)), market.positions(old).astype(int)
    outcomes = np.where(told, np.where(won, counts.WON, counts.UNNAMED), counts.UNKNOWN)
    rows = Rows(
        *(ticks, ticks, outcomes, np.full(COUNT, -1), np.ones(COUNT, int), nothing, nothing > 0, values),
        floors=np.nan_to_num(market.positions(floors)).astype(int),
        to_win=np.where(shows_best, market.levels(best), -1),
        **{"revenue" if payment == "none" else "paid": np.where(shows_paid, paid, np.nan)},
    )
    for lines in (shown.compared(new), Shown.of_rows(market, rows).compared(new)):
        kept = lines[UNBOUNDED] == 0
        assert kept.mean() > 0.7
        for pair, truth in ((LOGGED, logged), (OURS, ours), (GAIN, ours - logged)):
            least, most = lines[pair]
            assert ((least <= truth + 1e-4) & (truth <= most + 1e-4))[kept].all()
    if payment != "none":
        assert np.abs(shown.compared(new)[OURS] - ours)[:, shows_best].max() < 1e-4
    halves = (Comparison().plus(market, rows[part], new[part]) for part in (slice(0, 99), slice(99, None)))
    assert sum(halves, Comparison()).sums == pytest.approx(lines.sum(axis=1))


def test_wins_and_losses_alone_never_prove_that_shading_gains():
    market, won = Market(min_price=0, max_price=10, tick=1), np.array([True, True, False])
    shown = Shown.of(market, np.full(3, 9.0), np.full(3, np.nan), np.full(3, 6.0), won, ~won)
    total = Comparison(shown.compared(np.full(3, 4.0)).sum(axis=1))
    assert (total.money(market, LOGGED), total.money(market, OURS), total.undecided) == ((6, 6), (0, 10), 2 / 3)
