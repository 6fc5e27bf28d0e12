"""The daily limit, against a book that the test keeps itself."""

import time
from collections import Counter
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bidlens import Agent, Auctions, Fate, Goal, InputError, Limits, Market, Outcomes, Target, load_scenario
from bidlens.auction.days import SLOT, day_of
from bidlens.control.days import DayBook
from bidlens.control.traffic import TrafficForecast

HOUR, DAY = 3600, 86_400
MARKET = Market(min_price=0.1, max_price=10, tick=0.1)


def at(text, zone="UTC"):
    return datetime.fromisoformat(text).replace(tzinfo=ZoneInfo(zone)).timestamp()


def date_of(seconds, zone="UTC"):
    return datetime.fromtimestamp(seconds, ZoneInfo(zone)).date().isoformat()


def buyer(limit=100, zone="UTC", **limits):
    limits = Limits(max_spend_per_day=limit, timezone=zone, **limits)
    return Agent(MARKET, goal=Goal(kind="surplus", value=8), reveals=[], limits=limits)


def bid(agent, times, count=None):
    """The ids, prices and times of the bids that were placed."""
    times = np.asarray(times if count is None else [times] * count, float)
    bids = agent.ask(Auctions(len(times), times=times))
    return bids.ids[bids.placed], bids.prices[bids.placed], times[bids.placed]


def win(agent, ids, prices, *_):
    agent.tell(Outcomes(ids, np.full(len(ids), Fate.WON), paid=prices))
    return prices.sum()


def days(agent):
    return {day["date"]: day["spend"] for day in agent.result().data["days"]}


@pytest.mark.parametrize(
    ("zone", "date", "hours"),
    [
        ("America/New_York", "2025-03-09", 23),
        ("America/New_York", "2025-11-02", 25),
        ("America/Santiago", "2025-09-07", 23),  # It has no midnight.
        ("America/Havana", "2025-11-02", 25),  # It has two.
        ("Australia/Lord_Howe", "2025-04-06", 24.5),
        ("Asia/Kathmandu", "2025-06-01", 24),
    ],
)
def test_a_day_has_one_budget_however_long_it_is(zone, date, hours):
    day = day_of(int(at(f"{date}T12:00", zone) // SLOT), zone)
    assert day.end - day.start == hours * HOUR
    agent, spent = buyer(20, zone), Counter()
    for moment in (day.start, day.end - 1, day.end, day.start - 1):
        for _ in range(2):
            spent[date_of(moment, zone)] += win(agent, *bid(agent, moment, 60))
    assert len(spent) == 3 and max(spent.values()) <= 20 + 1e-9 and spent[date] > 12
    assert days(agent) == pytest.approx(spent) and not agent.done


STEPS = st.lists(
    st.tuples(
        st.sampled_from(["bid", "bid", "bill", "lose", "write off", "restart"]),
        st.integers(-30, 30),
        st.sampled_from([0, 60, 2 * DAY]),
    ),
    max_size=14,
)


@settings(max_examples=15)
@given(STEPS)
def test_no_day_passes_its_limit_under_late_bills_restarts_and_any_order_of_times(tmp_path_factory, steps):
    zone, now = "Europe/Paris", at("2025-10-25T22:00")
    agent, open_bids, spent = buyer(30, zone), [], Counter()

    def bill(batch):
        win(agent, *batch)
        for _, price, moment in zip(*batch, strict=True):
            spent[date_of(moment, zone)] += price

    for step, hours, spread in steps:
        now += hours * HOUR
        if step == "bid":
            open_bids.append(bid(agent, now + np.linspace(spread, 0, 25)))
        elif step == "write off":
            agent.write_off()
        elif step == "restart":
            agent.save(folder := tmp_path_factory.mktemp("agent"))
            agent = Agent.load(folder)
        elif open_bids and step == "bill":
            bill(open_bids.pop(0))
        elif open_bids:
            ids = open_bids.pop()[0]
            agent.tell(Outcomes(ids, np.full(len(ids), Fate.LOST)))
    for batch in open_bids:
        bill(batch)
    assert max(spent.values(), default=0) <= 30 + 1e-9
    assert {date: spend for date, spend in days(agent).items() if spend} == pytest.approx(spent)


def test_a_late_bill_belongs_to_the_day_of_its_bid():
    agent = buyer()
    late = bid(agent, at("2025-05-01T23:59"), 200)
    today = win(agent, *bid(agent, at("2025-05-02T00:01"), 200))
    assert min(today, yesterday := win(agent, *late)) > 90
    assert days(agent) == pytest.approx({"2025-05-01": yesterday, "2025-05-02": today})


def test_max_spend_still_ends_a_run_with_days():
    agent = buyer(100, max_spend=150)
    spent = sum(win(agent, *bid(agent, at("2025-05-01") + day * DAY, 200)) for day in range(12))
    assert 140 < spent <= 150 and agent.result().status == "limit_reached"


@pytest.mark.parametrize("goal", [Goal(), Goal(kind="surplus", value=8)], ids=["curves", "surplus"])
def test_without_times_the_clock_gives_the_day_and_a_step_back_opens_no_money(goal, monkeypatch):
    agent = Agent(MARKET, goal=goal, reveals=[], limits=Limits(max_spend_per_day=100))

    def spend_at(text, count=200):
        monkeypatch.setattr(time, "time", lambda: at(text))
        bids = agent.ask(Auctions(count))
        return win(agent, bids.ids[bids.placed], bids.prices[bids.placed])

    assert 0 < spend_at("2025-05-01T23:58", 3) < 31
    assert 90 <= spend_at("2025-05-02T00:01") <= 100
    assert spend_at("2025-05-01T23:59") == spend_at("1970-01-02") == 0
    assert spend_at("2025-05-02T00:02") <= 10 and spend_at("2025-05-03T00:00") > 0
    assert spend_at("2031-01-01") > 0 and spend_at("2025-05-04T09:00") > 0  # A wrong year does not block the right one.
    assert max(days(agent).values()) <= 100 and not agent.done


def test_a_certificate_is_reached_over_several_days():
    agent = Agent(MARKET, Target(epsilon=0.2), reveals=[], limits=Limits(max_spend_per_day=800))
    random, now = np.random.default_rng(1), at("2025-05-01")
    while not agent.done:
        ids, prices, _ = bid(agent, now := now + 2 * HOUR, 200)
        agent.tell(Outcomes(ids, np.where(prices >= random.uniform(0, 10, len(ids)), Fate.WON, Fate.LOST)))
    result = agent.result()
    lower, upper = result.market.band(result.prices)
    assert result.status == "target_met" and ((lower <= result.prices / 10) & (result.prices / 10 <= upper)).all()
    assert len(days(agent)) > 2 and max(days(agent).values()) <= 800 and result.data["passes"]["daily-limit"]


def traffic(day, random, level=1.0):
    """A day's times, five times as dense at noon as at midnight."""
    times = np.sort(random.uniform(0, DAY, int(20_000 * level)))
    return day * DAY + times[random.random(len(times)) < 0.6 - 0.4 * np.cos(2 * np.pi * times / DAY)]


def test_the_forecast_follows_the_hours_and_the_level_and_forgives_an_outage():
    book, random = DayBook(), np.random.default_rng(0)
    for day in (20_000, 20_001):
        book.offer(0, times := traffic(day, random), len(times))
    times = traffic(20_003, random, level=0.5)
    morning = times[times < (now := 20_003 * DAY + 9 * HOUR)]
    book.offer(0, morning, len(morning))
    forecast = TrafficForecast.of(book, now // SLOT, book.day(now))
    assert forecast.auctions(book, now) == pytest.approx(len(times) - len(morning), rel=0.12)


def test_the_second_days_money_follows_its_traffic():
    agent, random = buyer(4000), np.random.default_rng(2)
    for day in (20_000, 20_001):
        spent = []
        for times in np.array_split(traffic(day, random), 60):
            ids, prices, _ = bid(agent, times)
            won = prices >= random.lognormal(1, 0.5, len(ids))
            agent.tell(Outcomes(ids, np.where(won, Fate.WON, Fate.LOST)))
            spent.append(prices @ won)
    assert 3800 <= sum(spent) <= 4000
    assert sum(spent[15:45]) == pytest.approx(2000, rel=0.12)  # Half of the traffic, in a third of the day
    assert "all day" in agent.result().summary() and date_of(day * DAY) in agent.result().summary()


def test_a_new_time_zone_takes_todays_spend_with_it():
    book = DayBook()
    book.charge(2 * book.offer(at("2025-05-01T23:00"), None, 1), 1, 7, 2)
    book.rezone("Asia/Tokyo")
    assert (book.committed("2025-05-01"), book.committed("2025-05-02")) == (0, 9)


@pytest.mark.parametrize("zone", ["Europe/Pariss", "../etc/passwd", "", "America"])
def test_a_wrong_time_zone_is_named(zone):
    with pytest.raises(InputError, match=r"limits\.timezone: .* is not an IANA time zone"):
        load_scenario("buyer", {"limits.timezone": zone})


@pytest.mark.parametrize(
    "times",
    [
        ["2025-03-02T08:00:00+09:00"],
        [datetime(2025, 3, 1, 23)],
        [np.datetime64("2025-03-01T23:00", "ns")],
        [pd.Timestamp("2025-03-02 08:00", tz="Asia/Tokyo")],
        pd.Series([pd.Timestamp("2025-03-02 08:00", tz="Asia/Tokyo")]),
    ],
)
def test_a_time_in_any_form_is_booked_to_its_own_day(times):
    agent = buyer()
    agent.ask(Auctions(1, times=times))
    assert list(days(agent)) == ["2025-03-01"]


def test_a_time_that_cannot_be_read_is_a_counted_pass():
    with pytest.warns(UserWarning, match="time was unreadable"):
        assert buyer().ask(Auctions(3, times=["1 March", None, 1.7e9])).placed.tolist() == [1, 2]
