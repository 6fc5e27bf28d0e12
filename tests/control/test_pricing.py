"""The rules that hold whatever a strategy proposes, shown with a goal that is one class and one line."""

from dataclasses import replace

import numpy as np
import pytest

from bidlens import Agent, Auctions, DataWarning, Fate, Goal, InputError, Limits, Market, Outcomes, Scenario
from bidlens.auction.states import Phase
from bidlens.control.controller import Controller
from bidlens.control.setup import configured
from bidlens.daemon.run import replayed
from bidlens.estimators.curves import blank_findings
from bidlens.estimators.findings import Section
from bidlens.goals import catalogue
from bidlens.goals.base import Analysis, Plan, Strategy
from bidlens.policy.rule import Prices

RULES = Market(min_price=0, max_price=10, tick=0.1)


class StairPlan(Plan, frozen=True):
    tick: int


class Climbed(Section, frozen=True):
    outcomes_seen: int


class Stairs(Strategy):
    """Bids its strongest price in the first stage of ten auctions, and one tick less in each later one."""

    earns = answers_all = True
    most_segments = 2
    seen = 0

    @classmethod
    def check(cls, scenario):
        """It takes any scenario."""

    def choose(self, items, drawn):
        return Prices(np.full(len(items), self.plans[self.stage].tick), np.zeros(len(items), bool))

    def observe(self, rows):
        self.seen += int(rows.weights.sum())

    def analyse(self):
        return Analysis(Phase.SAMPLING, 0.5, None)

    def plan(self, analysis):
        return StairPlan("stair", 10, self.config.market.top - self.seen // 10)

    def findings(self, analysis):
        return replace(blank_findings(self.config, "none", []), sections=(Climbed(self.seen),))


@pytest.fixture(autouse=True)
def stairs(monkeypatch):
    monkeypatch.setitem(catalogue.GOALS, "stairs", f"{__name__}:Stairs")


def agent_of(market=RULES, value=None, **options):
    return Agent(market, goal=Goal(kind="stairs", value=value), reveals=[], **options)


def test_a_new_goal_gets_the_guard_the_journal_and_the_result(tmp_path):
    agent = agent_of(value=12, limits=Limits(max_spend=250))
    while not agent.done:
        bids = agent.ask(Auctions(10))
        agent.tell(Outcomes(bids.ids[bids.placed], np.full(len(bids.placed), Fate.WON)))
    agent.save(tmp_path)
    data = agent.result().data
    assert (data["status"], data["auctions"], data["spend"]) == ("limit_reached", 25, 100 + 99 + 5 * 9.8)
    assert data["earned"] == 25 * 12 - 248 and data["outcomes_seen"] == 30
    assert replayed(tmp_path) == Agent.load(tmp_path).result().data == data


@pytest.mark.parametrize(("winner", "expected"), [("highest", [0.3, 4.2, 10]), ("lowest", [0.3, 4.3, np.nan])])
def test_no_bid_goes_past_the_value(winner, expected):
    bids = agent_of(Market.model_validate(RULES.model_dump() | {"winner": winner})).ask(
        Auctions(3, values=[0.3, 4.29999, 50])
    )
    np.testing.assert_array_equal(bids.prices, expected)


def test_a_bad_value_is_a_counted_pass_with_a_message():
    agent = agent_of(value=5)
    with pytest.warns(DataWarning, match="missing, negative"):
        bids = agent.ask(Auctions(7, values=[None, -1, np.nan, np.inf, "abc", True, 2]))
    np.testing.assert_array_equal(bids.prices, [np.nan] * 6 + [2])
    result = agent.result()
    assert result.data["passes"] == {"bad-value": 6} and "passed on 6 auctions" in str(result.data["warnings"])


def test_labels_past_the_limit_are_pooled_with_a_warning():
    agent = agent_of(value=5)
    agent.ask(Auctions(6, segments=["a", "b", "c", None, "d", "a"]))
    assert agent._controller.segments.names == ["", "a", "b", "(other)"]
    assert agent._controller.ledger.unreleased().segments.tolist() == [1, 2, 3, 0, 3, 1]
    assert "at most 2 segments" in str(agent.result().data["warnings"])


@pytest.mark.parametrize("winner", ["highest", "lowest"])
def test_a_live_exchange_never_gets_a_price_of_zero_and_passes_are_counted(winner):
    market = RULES.model_dump() | {"winner": winner}
    scenario = Scenario(market=market, goal={"kind": "stairs"}, exchange={"adapter": "any"})
    controller = Controller(configured(scenario, 0, [], live=True))
    controller.catch_up()
    offer = Auctions(3, values=[0, 3, 3], floors=[np.nan, 4 if winner == "highest" else 2, 3])
    record, _ = controller.place(offer, 0.0)
    np.testing.assert_array_equal(controller.prices_of(record, 3), [np.nan, np.nan, 3])
    assert record.passes == {"zero-price": 1, "floor": 1}
    with pytest.raises(InputError, match="floors has 1 entries for 3"):
        controller.place(replace(offer, floors=[1]), 0.0)


def test_a_sellers_earnings_count_sales_and_what_stays_unsold():
    agent = Agent(
        Market(min_price=0, max_price=10, tick=0.1, payment="none", price_per=1000),
        goal=Goal(kind="stairs", value=1),
        reveals=["revenue"],
    )
    bids = agent.ask(Auctions(3))
    agent.tell(Outcomes(bids.ids, [Fate.WON, Fate.LOST, Fate.LOST], revenue=[0, 12.5, np.nan]))
    assert agent.result().data["earned"] == (1 + 12.5 + 10) / 1000
    assert "1 sales did not state their revenue" in str(agent.result().data["warnings"])


def test_an_unknown_goal_suggests_the_nearest():
    with pytest.raises(InputError, match="did you mean 'surplus'"):
        Agent(RULES, goal=Goal(kind="surplas"))
    with pytest.raises(InputError, match=r"goal\.horizon: does not apply"):
        Agent(RULES, goal=Goal(horizon=5))
