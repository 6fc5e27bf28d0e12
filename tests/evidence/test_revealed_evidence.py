import numpy as np
import pytest

from bidlens.evidence.counts import FIRST_RIVAL, WON
from bidlens.evidence.revealed import Revealed
from bidlens.evidence.rows import PRICE_AWAITED, Rows

COUNT = 20_000
RANDOM = np.random.default_rng(0)
OURS, BEST, WINNERS, CHANCE = *RANDOM.integers(0, 100, (2, COUNT)), RANDOM.integers(0, 3, COUNT), RANDOM.random(COUNT)


def evidence(shown, missing=-1, rows=slice(None)):
    columns, ones = np.where(OURS >= BEST, WON, FIRST_RIVAL + WINNERS), np.ones(COUNT, np.int64)
    blank = np.zeros((COUNT, 0))
    table = Rows(ones, OURS, columns, np.where(shown, BEST, missing), ones, blank, blank > 0)[rows]
    return Revealed.of(table, table.outcomes)


@pytest.mark.parametrize(
    ("shown", "missing", "objection"),
    [
        (CHANCE < 1, -1, None),
        (CHANCE < 0.3, -1, None),
        (WINNERS > 0, -1, "Some rivals"),
        (OURS > 30, -1, "depends on our price"),
        ((OURS < 20) | (OURS > 45), -1, "depends on our price"),
        (BEST < 70, -1, "depends on our price or on the bid"),
        (CHANCE < 0.9, PRICE_AWAITED, "never showed their winning bid"),
    ],
)
def test_revealing_that_is_not_even_handed_is_noticed(shown, missing, objection):
    found = evidence(shown, missing)
    assert found.usable == (objection is None) and (objection or "None") in str(found.objection)


def test_evidence_merges():
    shown = CHANCE < 0.5
    whole, joined = evidence(shown), evidence(shown, rows=slice(7000)) + evidence(shown, rows=slice(7000, None))
    for name in ("seen", "bids", "shown"):
        np.testing.assert_array_equal(getattr(whole, name).table, getattr(joined, name).table)
    assert whole.share == (shown & (OURS < BEST)).sum() / (OURS < BEST).sum()
