"""Claims go when the adapter has evidence against what they rest on."""

import math

import numpy as np
import pytest

from bidlens import Provenance, Result
from bidlens.answers.document import run_document
from bidlens.auction.adapter import Context, make_adapter
from bidlens.control.controller import Controller
from bidlens.control.setup import configured
from support.runs import scenario_of


def run(provenance, overrides):
    scenario = scenario_of("uniform3", overrides)
    exchange = make_adapter(Context(scenario))
    controller = Controller(configured(scenario, 0, exchange.settings.reveals, provenance=provenance))
    controller.catch_up()
    while not controller.ending:
        first, lots = controller.ledger.offered, exchange.lots(controller.ledger.offered, controller.wanted)
        record, _ = controller.place(exchange.offer(lots), 0.0)
        controller.apply(record)
        ids = first + np.arange(len(lots))
        outcomes = exchange.decide(lots, ids, controller.prices_of(record, len(lots)))
        controller.apply(controller.settle(ids, outcomes, 0.0))
        controller.catch_up()
    return Result(run_document(controller))


@pytest.mark.parametrize(
    ("tau", "stated", "dropped"),
    [
        ((0.3, 0.4), [0, 0], True),
        ((-0.1, 0.1), [0, 0], False),
        ((0.3, 0.4), [0.35, 0.5], False),
        ((0.6, 0.7), [0.3, 0.5], True),
    ],
)
def test_a_measured_tau_that_rules_out_the_assumption_drops_it(tau, stated, dropped):
    scenario = scenario_of("uniform3", {"target.dependence": stated})
    setup = Controller(configured(scenario, 0, ["winner"], provenance=Provenance(tau))).setup
    assert (not setup.config.target.independence) == dropped
    assert (f"target.dependence = [{tau[0]:.2f}, {tau[1]:.2f}]" in str(setup.warnings)) == dropped


def test_a_small_file_widens_the_bands_and_cannot_meet_the_target():
    result = run(Provenance(resampled=100), {"target.epsilon": 0.2, "exchange.reveals": []})
    margin = math.sqrt(math.log(2 / 0.025) / 200)
    lower, upper = result.market.band(result.prices)
    assert result.status == "unresolvable" and "only 100 auctions" in result.reason
    assert ((upper - lower)[(lower > 0) & (upper < 1)] >= 2 * margin).all() and (upper - lower).min() >= margin


def test_a_large_file_meets_the_users_own_target():
    result = run(Provenance(resampled=5000), {"target.epsilon": 0.2, "exchange.reveals": []})
    assert result.status == "target_met" and "within 0.2 " in result.reason
    low, high = result.market.learned_range
    assert result.data["target"]["epsilon"] == 0.2 and low**3 < 0.1 and high == 1


def test_a_watched_run_warns_that_the_file_changes():
    setup = Controller(
        configured(scenario_of("uniform3"), 0, ["winner"], watch=True, provenance=Provenance(moving=True))
    ).setup
    assert not setup.unsteady and "not those of the whole file" in setup.warnings[0]


@pytest.mark.parametrize(("name", "withdrawn"), [("uniform3", True), ("seller", True), ("buyer", False)])
def test_a_file_that_changes_withdraws_the_bands_that_need_a_steady_market(name, withdrawn):
    scenario = scenario_of(name)
    setup = Controller(
        configured(scenario, 0, scenario.exchange.get("reveals", []), provenance=Provenance(moving=True))
    ).setup
    assert bool(setup.unsteady) == withdrawn and "change over the file" in setup.warnings[0]


def test_watching_a_run_that_never_stops_is_said_to_do_nothing():
    assert "no effect" in Controller(configured(scenario_of("moving"), 0, [], watch=True)).setup.warnings[0]
