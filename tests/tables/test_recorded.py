import numpy as np
import pytest
from scipy.stats import kendalltau

from bidlens import Context, InputError, Result, Scenario
from bidlens.auction.adapter import make_adapter
from bidlens.control.controller import Controller
from bidlens.control.setup import configured
from conftest import bidlens, sets
from support.runs import scenario_of


def played(tmp_path, text, window=None, **keys):
    (tmp_path / "bids.csv").write_text(text)
    exchange = {"adapter": "recorded", "bids": str(tmp_path / "bids.csv"), **keys}
    market = {"min_price": 0, "max_price": 10, "tick": 1}
    return make_adapter(Context(Scenario(market=market, target={"window": window}, exchange=exchange)))


def test_it_takes_the_options_of_fit_and_an_empty_bid(tmp_path):
    rows = ["b,x,2,ok,9,s,2", "b,X Ltd,1,ok,9,s,2", "b,y,4,ok,9,s,2", "a,x,,ok,7,t,1", "c,y,5,test,8,s,3"]
    adapter = played(
        tmp_path,
        "\n".join(["job,who,sum,kind,worth,site,week", *rows]),
        columns={"auction": "job", "bidder": "who", "bid": "sum", "time": "week"},
        where=["kind!=test"],
        alias={"x ltd": "x"},
        repeats="sum",
        values="worth",
        value_scale=2,
        segments=["site"],
    )
    lots = adapter.lots(0, 5)
    assert (lots.best.tolist(), lots.second.tolist(), lots.values.tolist()) == ([-np.inf, 4], [-np.inf, 3], [14, 18])
    assert [adapter.segment_names[each] for each in lots.segments] == ["t", "s"] and adapter.names == ["x", "y"]


def test_a_stored_run_meets_the_market_that_it_began_with(tmp_path):
    adapter = played(tmp_path, "auction,bidder,bid,x,lot\nb,y,2,1,1\na,x,3,2,1\nb,x,2,1,1\nb,y,1,1,1\n")
    assert adapter.identity() == [
        "once",
        ["x", "y"],
        "ed49c2a8e8dddf618acbbc73ab859fc46936245e4cfcda71325a6498a511fac6",
    ]


def test_it_plays_winners_or_prices_alone_in_order(tmp_path):
    adapter = played(tmp_path, "block,builder,eth\n1,b,3\n2,,1\n3,a,2\n")
    lots = adapter.lots(0, 5)
    assert (lots.best.tolist(), lots.winner.tolist()) == ([3, 1, 2], [1, -1, 0])
    assert list(adapter.truth(np.arange(3.0))) == [None]
    assert played(tmp_path, "price\n4\n2\n").lots(1, 5).best.tolist() == [2]
    with pytest.raises(InputError, match='"revenue" needs every bid'):
        played(tmp_path, "price\n4\n2\n", reveals=["revenue"])


def test_its_messages_speak_of_scenario_keys(tmp_path):
    with pytest.raises(InputError, match=r'where = \["status!=withdrawn"\]'):
        played(tmp_path, "auction,bidder,bid,status\n1,a,2,withdrawn\n")
    with pytest.raises(InputError, match="'worth' varies within auction 1"):
        played(tmp_path, "auction,bidder,bid,worth\n1,a,2,5\n1,b,3,6\n", values="worth")


@pytest.mark.parametrize("apart", [False, True])
def test_rivals_who_avoid_each_other_are_not_independent(apart, tmp_path):
    random = np.random.default_rng(0)
    joins = random.random((600, 2)) < 0.5
    joins[:, 1] = ~joins[:, 0] if apart else joins[:, 1]
    bids = np.where(joins, (10 * random.random((600, 2))).round(2).astype(str), "")
    rows = [f"{auction},{'ab'[rival]},{bid}" for (auction, rival), bid in np.ndenumerate(bids)]
    facts = played(tmp_path, "\n".join(["auction,bidder,bid", *rows]), order="resampled").provenance()
    assert (facts.tau is not None, facts.resampled, facts.bids) == (apart, 600, {"a": 600, "b": 600})


def test_the_readers_notices_reach_the_result(tmp_path):
    (tmp_path / "bids.csv").write_text("March\nauction,bidder,bid\n1,a,0.2\n1,b,\n2,b,0.4\n")
    (tmp_path / "s.toml").write_text(
        '[market]\nmin_price = 0\nmax_price = 1\ntick = 0.1\n[exchange]\nadapter = "recorded"'
    )
    bidlens("run", tmp_path / "s.toml", "--out", tmp_path / "out", *sets({"exchange.bids": "bids.csv"}), expect=3)
    warnings = str(Result.load(tmp_path / "out").data["warnings"])
    assert "read as a title" in warnings and "Rows without a bid (1)" in warnings


@pytest.mark.parametrize(("independence", "guarantee"), [(True, "approximate"), (False, "certified")])
def test_independence_is_only_approximate_in_a_resampled_file(independence, guarantee, tmp_path):
    bids = np.random.default_rng(0).random((400, 2)).round(2)
    rows = [f"{auction},{'ab'[rival]},{bid}" for (auction, rival), bid in np.ndenumerate(bids)]
    (tmp_path / "bids.csv").write_text("\n".join(["auction,bidder,bid", *rows]))
    (tmp_path / "s.toml").write_text(
        "market = { min_price = 0, max_price = 1, tick = 0.01 }\nlimits = { max_auctions = 3000 }\n"
        f"target = {{ independence = {str(independence).lower()} }}\n"
        "exchange = { adapter = 'recorded', bids = 'bids.csv', order = 'resampled' }"
    )
    bidlens("run", tmp_path / "s.toml", "--out", tmp_path / "out", expect=3)
    data = Result.load(tmp_path / "out").data
    assert (data["market"]["guarantee"], data["bidders"]["a"]["guarantee"]) == ("certified", guarantee)


def two_slots(tmp_path, late_rise=1.0, shared_noise=(0.0, 0.0), growth=0.0):
    """A cheap slot and a dear one, with so much `shared_noise` in each. The dear one's share has this `growth`."""
    random, along = np.random.default_rng(0), np.linspace(0, 1, 8000)
    top = random.random(len(along)) < 0.4 + growth * along
    noise = np.take(shared_noise, top)[:, None] * random.random((len(along), 1))
    bids = random.uniform(0.05, 0.3, (len(along), 2)) + noise
    bids *= np.where(top, 1.5 * np.where(along > 0.8, late_rise, 1), 1)[:, None]
    rows = [f"{n},{'ab'[rival]},{bid:.2f},{'top' if top[n] else 'side'}" for (n, rival), bid in np.ndenumerate(bids)]
    (tmp_path / "bids.csv").write_text("\n".join(["auction,bidder,bid,slot", *rows]))
    (tmp_path / "s.toml").write_text(
        "market = { min_price = 0, max_price = 1, tick = 0.01 }\ntarget = { epsilon = 0.2, gamma = 0.3 }\n"
        "exchange = { adapter = 'recorded', bids = 'bids.csv', segments = ['slot'], reveals = ['winner', 'price'] }"
    )
    return ["run", tmp_path / "s.toml", "--out", tmp_path / "out"]


def test_segments_that_differ_in_level_show_neither_dependence_nor_change(tmp_path):
    bidlens(*two_slots(tmp_path))
    result = Result.load(tmp_path / "out")
    assert (result.status, result.guarantee, result.data["warnings"]) == ("target_met", "certified", [])
    assert sum("Each rival's bid is independent" in line for line in result.data["assumptions"]) == 1


def test_a_shuffled_file_does_not_change(tmp_path):
    bidlens(*two_slots(tmp_path, late_rise=1.3, growth=0.3), *sets({"exchange.order": "shuffled"}))
    assert "change" not in str(Result.load(tmp_path / "out").data["warnings"])


@pytest.mark.parametrize("change", [{"late_rise": 1.3}, {"growth": 0.3}])
def test_a_change_within_a_segment_or_in_their_mix_withdraws_every_band(change, tmp_path):
    bidlens(*two_slots(tmp_path, **change), expect=3)
    data = Result.load(tmp_path / "out").data
    parts = [data, *data["segments"].values()]
    assert {part["status"] for part in parts} == {"assumptions_violated"}
    assert {each["guarantee"] for part in parts for each in (part["market"], *part["bidders"].values())} == {"none"}


def test_dependence_is_measured_within_segments(tmp_path):
    two_slots(tmp_path, shared_noise=(0.15, 0.15))
    text = (tmp_path / "bids.csv").read_text()
    within, pooled = (played(tmp_path, text, segments=each).provenance().tau for each in (["slot"], []))
    random = np.random.default_rng(1)
    true = kendalltau(*(random.uniform(0.05, 0.3, (2, 200_000)) + 0.15 * random.random(200_000))).statistic
    assert within[0] < true < within[1] < pooled[0]


def test_the_range_of_dependence_must_cover_every_segment(tmp_path):
    two_slots(tmp_path, shared_noise=(0.0, 0.3))
    facts = played(tmp_path, (tmp_path / "bids.csv").read_text(), segments=["slot"]).provenance()
    assert facts.tau[0] < 0 and facts.tau[1] > 0.4
    for stated, kept in (([0.15, 0.25], False), ([0, 0.45], True)):
        record = configured(scenario_of("uniform3", {"target.dependence": stated}), 0, ["winner"], provenance=facts)
        assert Controller(record).config.target.independence == kept


def test_dependence_is_measured_within_windows(tmp_path):
    bids = np.random.default_rng(0).uniform(0, 4, (2000, 2)) + np.repeat([0, 3], 1000)[:, None]
    rows = [f"{auction},{'ab'[rival]},{bid:.2f}" for (auction, rival), bid in np.ndenumerate(bids)]
    whole, windowed = (played(tmp_path, "\n".join(["auction,bidder,bid", *rows]), each) for each in (None, 1000))
    assert whole.provenance().tau[0] > 0.3 and windowed.provenance().tau is None
    assert whole.truth(np.arange(3.0)) and not windowed.truth(np.arange(3.0))


@pytest.mark.parametrize("few", [3, 5, 12, 40])
def test_a_rare_rival_in_a_tiny_segment_shows_no_change(few, tmp_path):
    random = np.random.default_rng(few)
    rare = random.choice(1000, few, replace=False)
    rows = [
        f"{auction},{rival},{10 * random.random():.2f},{'tiny' if auction in rare else 'main'}"
        for auction in range(1000)
        for rival in ("abc" if auction in rare else "ab")
    ]
    text = "\n".join(["auction,bidder,bid,slot", *rows])
    assert not any(played(tmp_path, text, segments=each).provenance().moving for each in ([], ["slot"]))


def test_a_resampled_file_has_no_windows(tmp_path):
    with pytest.raises(InputError, match="resampled"):
        played(tmp_path, "auction,bidder,bid\n1,a,1\n2,a,2\n", 1000, order="resampled")


def test_advice_from_a_resampled_file_does_not_pass_for_the_markets(tmp_path):
    command = [*two_slots(tmp_path), *sets({"exchange.order": "resampled", "limits.max_auctions": 3000})]
    bidlens(*command)
    with pytest.raises(InputError, match="count its auctions many times"):
        Result.load(tmp_path / "out").segments["top"].values()
    command[3] = tmp_path / "buyer"
    bidlens(*command, *sets({"goal.kind": "surplus", "goal.value": 0.6}), expect=3)
    result = Result.load(tmp_path / "buyer")
    advice = result.segments["top"].best_bid(0.6)
    assert "as if those were the whole market" in str(result.warnings)
    assert not advice["settled"] and "8,000 auctions of a file" in str(advice["notes"])
    command[3] = tmp_path / "settled"
    goal = {"goal.kind": "surplus", "goal.value": 0.9, "goal.stop": "settled", "goal.tolerance": 0.5}
    printed = bidlens(*command, *sets(goal)).stdout
    assert "Not settled" in printed and "Settled" not in printed and "are settled" not in printed
    assert '"settled":true' not in (tmp_path / "settled" / "result.json").read_text()
