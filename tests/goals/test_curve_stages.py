"""The curves strategy's stages, on exchanges that do not keep to its plans."""

import numpy as np
import pytest

from bidlens import Agent, Auctions, Fate, Market, Named, Outcomes, Target
from bidlens.estimators.certified.sequences import ConfidenceSequences
from bidlens.evidence.counts import FIRST_RIVAL, WON, Counts
from support import counted
from support.runs import generated, score, simulate

UNIT = Market(min_price=0, max_price=1, tick=0.001)
PRICES = np.linspace(0, 1, 1001).round(3)


def finished(batch, void_share):
    """Two uniform rivals. The share of bids that are void depends on how the last batch went."""
    agent, random, share = Agent(UNIT, Target(epsilon=0.12), seed=1), np.random.default_rng(1), 0
    while not agent.done:
        bids = agent.ask(Auctions(batch))
        ids, ours = bids.ids[bids.placed], bids.prices[bids.placed]
        theirs = random.random((2, len(ids)))
        fates = np.where(ours >= theirs.max(axis=0), Fate.WON, Fate.LOST)
        fates[random.random(len(ids)) < share] = Fate.VOID
        agent.tell(Outcomes(ids, fates, winners=Named(["a", "b"], np.where(fates == Fate.LOST, theirs.argmax(0), -1))))
        share = void_share * 2 * (np.count_nonzero(fates == Fate.WON) % 2)
    return agent.result()


@pytest.mark.parametrize(("batch", "void_share"), [(500, 0.3), (6000, 0)])
def test_void_bids_and_batches_that_overrun_a_stage_cost_little(batch, void_share):
    result = finished(batch, void_share)
    assert result.status == "target_met" and result.auctions < 160_000
    for curve in result.bidders.values():
        lower, upper = curve.band(PRICES)
        assert (lower <= PRICES).all() and (upper >= PRICES).all()


def test_the_best_bid_alone_takes_under_120_000_auctions():
    run = counted.run("uniform3", {"exchange.reveals": []}, 0)
    assert run.status == "target_met" and run.held and run.auctions < 120_000


def test_a_tighter_target_goes_on_from_a_rough_one():
    run = counted.run("uniform3", {"target.epsilon": 0.2}, 0, then={"target.epsilon": 0.1})
    assert run.status == "target_met" and run.held and run.auctions < 250_000


def test_weak_rivals_need_no_e_values():
    bidders = [{"bids": {"dist": "powerlaw", "a": power}} for power in [1, 1] + [0.01] * 60]
    scenario = generated(bidders, target={"epsilon": 0.15}, exchange={"tabulate": True})
    result, exchange = simulate(scenario, 0)
    assert result.status == "target_met" and score(result, exchange).held and result.auctions < 150_000


def test_a_low_price_with_few_auctions_does_not_loosen_the_bounds_above_it():
    ticks, auctions = np.arange(0, 1001, 25), np.append(24, np.full(40, 400_000))
    auctions[1:17] = 0
    table = np.zeros((41, FIRST_RIVAL + 3), np.int64)
    table[:, WON] = auctions * (ticks / 1000) ** 3
    table[:, FIRST_RIVAL:] = (auctions - table[:, WON])[:, None] // 3
    counts = Counts(ticks, table).at(ticks[auctions > 0])
    lower = ConfidenceSequences.from_counts(counts, 1e-3).band().lower_at(np.array([500]))[1:]
    assert (lower > 0.43).all() and (lower < 0.5).all()
