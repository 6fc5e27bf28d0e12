"""Named features, times and baselines on their way from `Auctions` to `Rows`, and `quote`."""

import numpy as np
import pandas as pd
import pytest

from bidlens import Agent, Auctions, DataWarning, Fate, Goal, InputError, Market, Outcomes
from bidlens.control import request
from bidlens.control.request import RequestFeatures, Vocabulary

RULES = Market(min_price=0, max_price=10, tick=0.1)
NAN = np.nan


def buyer():
    return Agent(RULES, goal=Goal(kind="surplus", value=8), reveals=[], seed=1)


def read(vocabulary, given, count, lenient=False):
    found = RequestFeatures(given, count, vocabulary, lenient)
    vocabulary.add(found.new)
    return found


@pytest.mark.parametrize(
    "make",
    [
        dict,
        pd.DataFrame,
        lambda columns: pd.DataFrame(columns).convert_dtypes(),
        lambda columns: pd.DataFrame(columns, index=[9, 8, 7, 6]).astype({"domain": "category"}),
        lambda columns: {name: np.array(column, object) for name, column in columns.items()},
    ],
)
def test_every_form_of_a_table_reads_alike(make):
    vocabulary = Vocabulary()
    found = read(vocabulary, make({"domain": ["b", None, "a", "b"], "share": [0.5, 1, None, NAN]}), 4)
    np.testing.assert_array_equal(found.table, [[0, 0.5], [NAN, 1], [1, NAN], [0, NAN]])
    assert [(each.name, each.levels) for each in vocabulary.features] == [("domain", ["b", "a"]), ("share", None)]
    assert not found.bad.any()


def test_features_may_come_and_go_and_levels_past_the_limit_share_a_number(monkeypatch):
    monkeypatch.setattr(request, "MOST_LEVELS", 2)
    vocabulary = Vocabulary()
    read(vocabulary, {"domain": ["a"], "later": [None]}, 1)
    np.testing.assert_array_equal(read(vocabulary, {"later": [3, 4]}, 2).table, [[NAN, 3], [NAN, 4]])
    assert read(vocabulary, {"domain": np.array(["b", "c", "a"])}, 3).table[:, 0].tolist() == [1, -1, 0]


def test_a_change_of_type_is_an_error_or_a_counted_pass():
    agent = buyer()
    agent.ask(Auctions(2, features={"domain": ["a", "b"], "share": [0.1, 0.2]}))
    with pytest.raises(InputError, match="'domain' has been text, but auction 1 has 5"):
        agent.ask(Auctions(2, features={"domain": np.array([5, 6])}))
    with pytest.raises(InputError, match="'share' has 1 entries for 2"):
        agent.ask(Auctions(2, features={"share": [0.1]}))
    with pytest.warns(DataWarning, match="a feature was"):
        bids = agent.ask(Auctions(4, features={"domain": ["a", ["x"], "c", "a"], "share": [1, 1, "high", np.inf]}))
    assert bids.placed.tolist() == [0] and agent.result().data["passes"] == {"bad-feature": 3}
    assert read(agent._controller.vocabulary, {"share": ["high"]}, 1, lenient=True).bad.all()


def test_rows_carry_the_request_through_a_save(tmp_path):
    agent = buyer()
    agent.ask(Auctions(1, features={"share": [0.25]}, times=np.array(["2024-01-01"], "datetime64[ns]")))
    with pytest.warns(DataWarning, match="far in the future"):
        agent.ask(Auctions(2, features={"domain": ["a", "b"]}, times=[5, 1.7e12], baselines=[2.5, NAN]))
    agent.save(tmp_path)
    rows = Agent.load(tmp_path)._controller.ledger.unreleased()
    np.testing.assert_array_equal(rows.request, [[0.25, NAN], [NAN, 0], [NAN, 1]])
    assert rows.times[:2].tolist() == [1704067200, 5] and rows.baselines.tolist() == [-1, 25, -1]


def test_quotes_are_the_best_prices_and_leave_no_trace():
    def run(quoting):
        agent, random, prices = buyer(), np.random.default_rng(0), []
        for _ in range(20):
            bids = agent.ask(Auctions(200))
            won = np.where(bids.prices >= random.uniform(0, 8, 200), Fate.WON, Fate.LOST)
            for half in (slice(150), slice(150, None)):
                agent.tell(Outcomes(bids.ids[half], won[half]))
                if quoting:
                    agent.quote(Auctions(1, features={"unseen": ["x"]}))
            prices.append(bids.prices)
        return agent, prices

    agent, prices = run(quoting=True)
    np.testing.assert_array_equal(prices, run(quoting=False)[1])
    quotes = agent.quote(Auctions(50, values=[8] * 50, floors=[0] * 48 + [6, 9]))
    assert np.ptp(quotes[:48]) == 0 and abs(quotes[0] - 4) < 1 and quotes[48] == 6 and np.isnan(quotes[49])
    with pytest.raises(InputError, match="quotes prices"):
        Agent(RULES).quote(Auctions(1))


@pytest.mark.parametrize(
    ("given", "table"),
    [(pd.Categorical(["b", None, "a"]), [0, NAN, 1]), (np.ma.array([2, 9, 3.0], mask=[0, 1, 0]), [2, NAN, 3])],
)
def test_columns_with_their_own_way_of_being_missing(given, table):
    np.testing.assert_array_equal(read(Vocabulary(), {"x": given}, 3).table[:, 0], table)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (pd.DataFrame([[1, 2]] * 3, columns=["x", "x"]), "2 features are named 'x'"),
        (np.ones((2, 3)), "2 rows for 3 auctions"),
        ({"x": np.array(["2025-01-01"] * 3, "datetime64[ns]")}, "'x' holds times"),
    ],
)
def test_tables_that_would_be_misread_are_refused(given, message):
    with pytest.raises(InputError, match=message):
        read(Vocabulary(), given, 3)
