"""Named features, floors, times and baselines, from each exchange to the agent."""

import time

import numpy as np
import pytest
from mocks import running, served
from test_mqtt import peer  # noqa: F401

from bidlens import Context, InputError, load_scenario
from bidlens.auction.adapter import make_adapter
from bidlens_adapters.mqtt import exchange as mqtt
from support.processes import free_port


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
        "floor": [{"floor": 3}],
        "malformed": [
            {"floor": "dear"},
            {"features": "x"},
            {"features": {"\n": 1}},
            {"features": dict.fromkeys(map(str, range(65)), 1)},
        ],
    }
    good = [{"features": usual, "time": time.time(), "baseline": 1, "floor": 0.5}, {"features": {"domain": None}}, {}]
    items = [{"id": f"a{n}", **each} for n, each in enumerate([*good, *(x for some in bad.values() for x in some)])]
    async with peer.agent(**{"goal.kind": "surplus", "goal.value": 2}) as session:
        await peer.offer([{"id": "first", "features": usual}])
        bids = await peer.offer([*items, {"id": 7}, {"id": "\ud800"}, {"id": "\0"}])
    assert bids.keys() == {"a0", "a1", "a2"} and max(bids.values()) <= 2
    assert session.desk.skipped == {reason: len(some) for reason, some in bad.items()} | {"malformed": 7}
    assert [each.name for each in session.controller.vocabulary.features] == list(usual)


def test_a_recorded_table_brings_its_features_floors_times_and_baselines(tmp_path):
    (tmp_path / "log.csv").write_text(
        "auction,bidder,bid,site,kind,seen,least,when,old\n"
        "2,x,3,,7,0.5,,2025-01-02 00:00:00,2.5\n"
        "1,x,1,a.example,2,,0.5,2025-01-01 00:00:00,1.5\n"
        "1,y,2,a.example,2,,0.5,2025-01-01 00:00:00,1.5\n"
    )
    keys = {"adapter": "recorded", "bids": str(tmp_path / "log.csv"), "features": ["site", "seen"]}
    keys |= {"categories": ["kind"], "floors": "least", "times": "when", "baselines": "old", "reveals": []}
    market = make_adapter(Context(load_scenario("requests", {"exchange": keys, "goal.value": 4})))
    for count in (2, 1):
        offer = market.offer(market.lots(0, count))
        site, seen, kind = offer.features.values()
        assert [[each.names[code] if code >= 0 else None for code in each.codes] for each in (site, kind)] == [
            ["a.example", None][:count],
            ["2", "7"][:count],
        ]
        expected = np.array([[np.nan, 0.5], [0.5, np.nan], [1735689600, 1735776000], [1.5, 2.5]])[:, :count]
        np.testing.assert_array_equal([seen, offer.floors, offer.times, offer.baselines], expected)


async def test_the_simulated_exchange_sends_the_whole_request_over_mqtt(tmp_path):
    url, limits = f"mqtt://127.0.0.1:{free_port()}", {"max_auctions": 300, "max_spend": 50}
    ours = {"exchange": {"adapter": "mqtt", "url": url, "reveals": []}, "limits": limits, "goal.control": 0.5}
    async with served(mqtt, url, "requests", broker=True, batch=50), running(tmp_path, ours, "requests") as session:
        await session.serving
    assert {each.name for each in session.controller.vocabulary.features} == {"site.domain", "device.os", "viewability"}
    assert session.latest.data["arms"]["control"]["spend"] > 0
