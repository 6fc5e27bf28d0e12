from dataclasses import replace

import numpy as np
import pytest
from mocks import CREATIVE, http_mock, ids, mqtt_mock, openrtb_mock
from yarl import URL

from bidlens import Adapter, Auctions, Fate, Named, Outcomes, load_scenario
from bidlens.testing import AdapterConformance
from bidlens_adapters.offline import OfflineAdapter
from support.processes import free_port

LIVE = {"limits.max_spend": 1000, "daemon.drain": 5, "daemon.write_off_after": 0.2}


class TestSimulated(AdapterConformance):
    @pytest.fixture
    def scenario(self):
        return load_scenario("demo")


class TestWholeRequests(AdapterConformance):
    @pytest.fixture
    def scenario(self):
        return load_scenario("requests")

    def test_times_in_milliseconds_are_caught(self, scenario, tmp_path, monkeypatch):
        offer = OfflineAdapter.offer

        def some_in_milliseconds(adapter, lots):
            return replace(offer(adapter, lots), times=np.where(lots.best > 2, 1000, 1) * lots.times)

        monkeypatch.setattr(OfflineAdapter, "offer", some_in_milliseconds)
        with pytest.raises(AssertionError, match="seconds since 1970"):
            self.test_requests_are_readable(scenario, tmp_path)


class TestRecorded(AdapterConformance):
    @pytest.fixture
    def scenario(self, tmp_path_factory):
        path = tmp_path_factory.mktemp("bids") / "bids.csv"
        path.write_text(
            "auction,bidder,bid\n"
            + "".join(f"{n // 2},{n % 2},{bid:.2f}\n" for n, bid in enumerate(np.random.default_rng(0).random(200) * 8))
        )
        return load_scenario(
            "demo", {"exchange.adapter": "recorded", "exchange.bids": str(path), "exchange.order": "resampled"}
        )


class TestMqtt(AdapterConformance):
    @pytest.fixture
    def scenario(self):
        keys = {"exchange.adapter": "mqtt", "exchange.url": f"mqtt://127.0.0.1:{free_port()}"}
        return load_scenario("demo", LIVE | keys | {"daemon.write_off_after": 15})

    def exchange(self, scenario):
        return mqtt_mock(self.auctioneer, URL(scenario.exchange["url"]).port)

    def test_prices_to_win_are_true(self, scenario, tmp_path):
        self.test_outcomes_are_true(revealing(scenario, "winner", "to_win"), tmp_path)


class TestHttp(AdapterConformance):
    @pytest.fixture
    def scenario(self):
        keys = {"exchange": {"adapter": "http", "listen": free_port()}, "daemon.write_off_after": 15}
        return load_scenario("demo", LIVE | keys)

    def exchange(self, scenario):
        return http_mock(self.auctioneer, scenario.exchange["listen"])


class TestOpenRtb(AdapterConformance):
    auctions = 150

    @pytest.fixture
    def scenario(self):
        keys = {
            "adapter": "openrtb",
            "listen": f"127.0.0.1:{free_port()}",
            "creative": CREATIVE,
            "winner_macro": "AUCTION_WINNER",
            "reveals": ["winner"],
        }
        return load_scenario("demo", LIVE | {"exchange": keys})

    def exchange(self, scenario):
        return openrtb_mock(self.auctioneer, scenario.exchange["listen"])

    def test_prices_to_win_are_true(self, scenario, tmp_path):
        self.test_outcomes_are_true(revealing(scenario, "winner", "to_win"), tmp_path)


def revealing(scenario, *reveals):
    return scenario.model_copy(update={"exchange": scenario.exchange | {"reveals": reveals}})


class Direct(Adapter):
    """It hands each bid straight to the suite's auctioneer. A test gives it a `fault`."""

    live, suite, fault = False, None, None

    async def run(self, desk):
        while count := min(await desk.demand(), 100):
            bids = desk.bid(Auctions([f"a{next(ids)}" for _ in range(count)]))
            for row in bids.placed:
                told = Direct.fault(self.suite.auctioneer.decide, bids.ids[row], bids.prices[row])
                fate, paid = (Fate.WON, [told.paid]) if told.won else (Fate.LOST, None)
                desk.report(Outcomes([bids.ids[row]], [fate], [told.winner], [told.best], paid, revenue=[told.revenue]))


def altered(change):
    return lambda decide, id_, price: replace(ruling := decide(id_, price), **change(ruling))


def check_direct(monkeypatch, folder, fault, reveals=("winner",), **market):
    monkeypatch.setattr(Direct, "suite", suite := AdapterConformance())
    monkeypatch.setattr(Direct, "fault", fault)
    suite.auctions = 150
    keys = {"exchange": {"adapter": "test_conformance:Direct", "reveals": list(reveals)}}
    scenario = load_scenario("demo", keys | {f"market.{key}": value for key, value in market.items()})
    suite.test_outcomes_are_true(scenario, folder / "true")
    suite.test_every_bid_gets_one_outcome(scenario, folder / "one")


@pytest.mark.parametrize("winner", ["highest", "lowest"])
@pytest.mark.parametrize("payment", ["first-price", "second-price", "none"])
def test_the_auctioneer_passes_a_faithful_adapter(winner, payment, monkeypatch, tmp_path):
    check_direct(monkeypatch, tmp_path, altered(lambda _: {}), winner=winner, payment=payment)


SWAP = {"alder": "birch", "birch": "alder"}
FAULTS = {
    "names": (altered(lambda ruling: {"winner": SWAP.get(ruling.winner, ruling.winner)}), "the winner was reported"),
    "paid high": (altered(lambda ruling: {"paid": 1000 * (ruling.paid or 0)}), "`paid` was reported"),
    "paid low": (altered(lambda ruling: {"paid": (ruling.paid or 0) / 1000}), "`paid` was reported"),
    "second slot": (
        altered(lambda ruling: {"won": ruling.won or ruling.revenue == ruling.bid, "paid": ruling.bid}),
        "only the one best bid wins",
    ),
    "two auctions": (lambda decide, id_, price: decide(f"{id_}b", price) and decide(id_, price), "exactly one auction"),
    "two prices": (lambda decide, id_, price: decide(id_, price) and decide(id_, price + 1), "two different bids"),
    "other price": (lambda decide, id_, price: decide(id_, price + 100), "did not get that price"),
    "clearing price": (altered(lambda ruling: {"best": ruling.revenue}), "`prices` was reported"),
    "no price": (altered(lambda ruling: {"best": None}), "reveals promises it"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_the_auctioneer_catches_a_broken_adapter(name, monkeypatch, tmp_path):
    fault, message = FAULTS[name]
    with pytest.raises(AssertionError, match=message):
        check_direct(
            monkeypatch, tmp_path, fault, ["winner", "price"] if name in ("clearing price", "no price") else ["winner"]
        )


def swap_fates(outcomes, lots, prices):
    return Outcomes(outcomes.ids, Fate.WON + Fate.LOST - outcomes.fates)


def swap_names(outcomes, lots, prices):
    return replace(outcomes, winners=Named(["globex", "acme", "initech"], outcomes.winners.codes))


def overcharge(outcomes, lots, prices):
    return replace(outcomes, paid=1000 * prices)


def win_near_misses(outcomes, lots, prices):
    return replace(outcomes, fates=np.where(prices > 0.85 * lots.best, Fate.WON, Fate.LOST))


@pytest.mark.parametrize(
    ("fault", "test", "message"),
    [
        (swap_fates, "test_stronger_bids_win_more", "swapped"),
        (swap_names, "test_outcomes_are_true", "names seem to be mixed up"),
        (overcharge, "test_every_bid_gets_one_outcome", "price units"),
        (win_near_misses, "test_outcomes_are_true", "only the one best bid wins"),
    ],
)
def test_the_suite_catches_a_wrong_adapter_with_no_auctioneer(fault, test, message, tmp_path, monkeypatch):
    decide = OfflineAdapter.decide
    monkeypatch.setattr(
        OfflineAdapter, "decide", lambda self, lots, ids, prices: fault(decide(self, lots, ids, prices), lots, prices)
    )
    with pytest.raises(AssertionError, match=message):
        getattr(AdapterConformance(), test)(load_scenario("demo"), tmp_path)


def test_true_curves_serve_where_the_lowest_bid_wins(tmp_path):
    AdapterConformance().test_outcomes_are_true(load_scenario("procurement"), tmp_path)


def test_the_suite_says_when_it_knows_no_truth(tmp_path, monkeypatch):
    monkeypatch.setattr("bidlens_adapters.simulated.SimulatedAdapter.truth", Adapter.truth)
    with pytest.raises(pytest.skip.Exception, match="NOT checked"):
        AdapterConformance().test_outcomes_are_true(load_scenario("demo"), tmp_path)
