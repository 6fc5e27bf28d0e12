"""A summary says no more than its result knows."""

from bidlens import fit
from bidlens.answers import prose
from support.runs import scenario_of, simulate


def test_a_run_that_earns_gives_its_rivals_wins_and_claims_nothing_of_their_curves():
    result, _ = simulate(scenario_of("buyer", {"exchange.reveals": ["winner"], "limits.max_auctions": 1000}), 0)
    facts = prose.opening(result)
    assert sum(curve.entry.wins for curve in result.bidders.values()) == result.auctions - result.wins
    assert "unbounded" not in result.summary() and "Auctions won from us" in result.summary()
    assert facts["Learned"].startswith("The best rival bid, and how often")
    assert facts["Bid"].startswith("One for each of 3 segments")


def test_rivals_are_listed_by_their_share_of_the_wins(result):
    shares = [float(rival.share.rstrip("%")) for rival in prose.rivals(result)]
    assert shares == sorted(shares, reverse=True) and abs(sum(shares) - 100) < 0.2


def test_a_table_says_which_prices_it_tells_little_about():
    log = {"bid": [1, 1, 5, 5, 9, 9], "won": [1, 0] * 3, "count": [1000, 9000, 5000, 5000, 9000, 1000]}
    sentence = prose.opening(fit(log, {"market.tick": 1}))["Prices"]
    assert "The table tells less about prices from" in sentence and "More auctions" not in sentence
