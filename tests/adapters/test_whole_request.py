"""Named features, floors, times and baselines, from each exchange to the agent."""

import time

import numpy as np
import pytest
from test_mqtt import peer  # noqa: F401

from bidlens import Context, InputError, load_scenario
from bidlens.auction.adapter import make_adapter


def simulator(**keys):
    return make_adapter(Context(load_scenario("requests", {f"exchange.{key}": each for key, each in keys.items()})))


def test_simulated_features_move_the_bids_as_stated_and_the_truth_knows():
    features = {
        "os": {"names": ["a", "b"], "levels": [1, 2], "missing": 0.2},
        "seen": {"dist": "uniform", "slope": 1.5},
    }
    market = simulator(features=features)
    lots = market.lots(0, 20_000)
    offer = market.offer(lots)
    codes, seen = offer.features["os"].codes, offer.features["seen"]
    design = np.column_stack([np.ones(len(lots)), codes, seen])[codes >= 0]
    assert np.linalg.lstsq(design, np.log(lots.best[codes >= 0]))[0][1:] == pytest.approx([np.log(2), 1.5], abs=0.03)
    assert np.mean(codes < 0) == pytest.approx(0.2, abs=0.01)
    assert np.median(offer.baselines / offer.values) == pytest.approx(0.5, abs=0.01)
    prices = np.array([1.0, 2, 4])
    assert market.truth(prices)[None] == pytest.approx((lots.best[:, None] <= prices).mean(axis=0), abs=0.015)


def test_the_simulated_clock_swings_through_each_day():
    times = simulator(clock={"per_day": 10_000, "swing": 5, "peak": 20.5}).lots(0, 30_000).times
    by_hour = np.bincount((times // 3600 % 24).astype(int))
    assert (np.diff(times) > 0).all() and np.unique(times // 86_400, return_counts=True)[1].tolist() == [10_000] * 3
    assert by_hour.argmax() == 20 and by_hour.max() / by_hour.min() == pytest.approx(5, abs=0.1)


@pytest.mark.parametrize(
    ("features", "said"),
    [
        ("os", "a list of distributions, or a table"),
        ({"os": {"names": ["a"], "level": [1]}}, "features.os.level: .*did you mean 'levels'"),
        ({"os": {"names": ["a"], "missing": 2}}, "features.os.missing"),
        ({"seen": {"dist": "norm", "slope": "steep"}}, "features.seen.slope"),
    ],
)
def test_a_bad_simulated_feature_is_named(features, said):
    with pytest.raises(InputError, match=said):
        simulator(features=features)


async def test_a_malformed_item_or_feature_costs_one_counted_pass(peer):  # noqa: F811
    usual = {"domain": "a.example", "seen": 0.5}
    bad = {
        "bad-feature": [{"features": usual | each} for each in ({"domain": 7}, {"seen": "high"}, {"seen": [1]})],
        "bad-time": [{"time": "noon"}, {"time": 1e15}],
        "bad-baseline": [{"baseline": "low"}, {"baseline": 1e6}],
        "floor": [{"floor": "dear"}],
        "malformed": [{"features": "x"}, {"features": {"\n": 1}}, {"features": dict.fromkeys(map(str, range(65)), 1)}],
    }
    good = [{"features": usual, "time": time.time(), "baseline": 1, "floor": 0.5}, {"features": {"domain": None}}, {}]
    items = [{"id": f"a{n}", **each} for n, each in enumerate([*good, *(x for some in bad.values() for x in some)])]
    async with peer.agent(**{"goal.kind": "surplus", "goal.value": 2}) as session:
        await peer.offer([{"id": "first", "features": usual}])
        bids = await peer.offer([*items, {"id": 7}, {"id": "\ud800"}, {"id": "\0"}])
    assert bids.keys() == {"a0", "a1", "a2"} and max(bids.values()) <= 2
    assert session.desk.skipped == {reason: len(some) for reason, some in bad.items()} | {"malformed": 6}
    assert [each.name for each in session.controller.vocabulary.features] == list(usual)
