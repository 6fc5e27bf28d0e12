"""A run's counts and money as its result states them, and the warnings that the books call for."""

import math
import time
from typing import Any

from bidlens.auction.market import Market
from bidlens.auction.states import Status
from bidlens.basics.text import counted
from bidlens.control.controller import Controller
from bidlens.control.pricing import PASS_REASONS, pass_sentence
from bidlens.control.totals import Totals
from bidlens.evidence.rows import POOLED_LABEL

# Passes that the user should mend, or know of; the rest are part of bidding
_BAD_INPUT = (*(reason for reason in PASS_REASONS if reason.startswith("bad-")), "arm-limit")
_SILENCE = (
    " Prices and estimates take silence as no trade, and shortfalls allow for the opposite. If the exchange reports"
    " only trades, set exchange.silence_is_loss = true."
)
_FEW_VOID = 0.02
_FEW_WAITING = 0.1  # The share of the auctions that a result may leave out without a word
_VOID = (
    "The advised price, how sure it is and the bands all assume that being void has nothing to do with the price or "
    "the result. If the exchange voids bids that lose, or items that go unsold, report those as such."
)


def run_totals(controller: Controller) -> dict[str, Any]:
    """The phase, counts and money of the `controller`'s run."""
    totals, money = controller.ledger.totals, controller.scenario.market.money
    return {
        "phase": str(controller.phase),
        "auctions": totals.auctions,
        "wins": totals.wins,
        "unknown": totals.unknown,
        "offered": controller.ledger.offered,
        "spend": float(money(totals.spend)),
        "reserved": float(money(totals.reserved)),
        **({"earned": float(money(_earned(totals, controller.scenario.market)))} if controller.strategy.earns else {}),
        **_arms(controller),
        **({"bills_due_by": controller.ledger.last_expiry} if totals.billable else {}),
        **({"resampled_from": limit.auctions} if (limit := controller.setup.file_limit) else {}),
        **({"observed": observed} if (observed := controller.observed.total()) else {}),
        "passes": dict(controller.passes),
    }


def _arms(controller: Controller) -> dict[str, Any]:
    ledger, market, goal = controller.ledger, controller.scenario.market, controller.scenario.goal
    if not ledger.control_totals and not (controller.strategy.earns and goal.control):
        return {}
    whole, control = (
        (each.auctions, each.spend, _earned(each, market))
        for each in (ledger.totals, ledger.control_totals or Totals())
    )
    treated = [both - kept for both, kept in zip(whole, control, strict=True)]
    arms = {
        name: {"auctions": auctions, "spend": float(market.money(spend)), "earned": float(market.money(earned))}
        for name, (auctions, spend, earned) in (("control", control), ("treated", treated))
    }
    return {"arms": arms}


def _earned(totals: Totals, market: Market) -> int:
    """In quanta. An auction whose price was never stated counts at our own, the least that it can have earned."""
    if not market.selling:
        return market.direction * (totals.won_worth - totals.won_price)
    if market.winner == "highest":  # Sales, and the worth of what was left unsold
        return totals.sold_price + totals.won_worth
    return totals.sold_worth - totals.sold_price  # What was bought, against its cost elsewhere


def run_warnings(controller: Controller) -> list[str]:
    """What the reader of the `controller`'s result should know about how the run went."""
    totals, market = controller.ledger.totals, controller.scenario.market
    warnings = [*controller.setup.warnings, *controller.warnings]
    warnings += [f"Learning started over. {change}" for change in controller.changes]
    if totals.unknown > totals.in_flight:
        warnings.append(
            f"{totals.unknown - totals.in_flight:,} bids never got an outcome. The bands allow for either result."
            + _SILENCE * controller.strategy.earns
        )
    if controller.ending and (waiting := controller.ledger.held_up) > _FEW_WAITING * totals.auctions:
        warnings.append(
            f"The estimates and advice leave out the last {counted(waiting, 'auction')}, held up by earlier bids that "
            "have no outcome yet. They catch up once those are reported or written off."
        )
    if controller.strategy.earns and totals.void > _FEW_VOID * (totals.auctions + totals.void):
        warnings.append(f"{counted(totals.void, 'auction')} {'was' if totals.void == 1 else 'were'} void. {_VOID}")
    if totals.overruled:
        warnings.append(
            f"{totals.overruled:,} outcomes were overruled later. The bands take the remaining ones as true."
        )
    if totals.overcharged:
        expected = "limits.max_payment, or else max_price," if market.pays_past_bid else "we bid"
        warnings.append(
            f"The exchange charged more than {expected} in {counted(totals.overcharged, 'auction')}. "
            "Spend includes it. Such charges can pass max_spend."
        )
    if totals.unpriced and market.payment == "second-price":
        warnings.append(
            f"{totals.unpriced:,} wins did not say what was paid. Spend counts the most that each could have cost."
        )
    if totals.unstated and market.selling:
        warnings.append(f"{totals.unstated:,} sales did not state their revenue. Earned counts the reserve for each.")
    if totals.billable and totals.reserved and controller.ending:
        warnings.append(_outstanding(controller))
    for reason in _BAD_INPUT:
        if count := controller.passes[reason]:
            warnings.append(f"We {pass_sentence(reason, market, counted(count, 'auction'))}.")
    if len(controller.segments.names) > controller.strategy.most_segments + 1:
        warnings.append(
            f"This goal keeps at most {controller.strategy.most_segments:,} segments apart. "
            f"Later labels were pooled as '{POOLED_LABEL}'."
        )
    stop = controller.stop
    if controller.configured.watch and controller.verdict and stop and stop.status is Status.LIMIT_REACHED:
        warnings.append(f"The market is no longer being watched. {stop.reason}")
    return warnings


def _outstanding(controller: Controller) -> str:
    ledger = controller.ledger
    seconds = math.ceil(ledger.last_expiry - controller.last_bid_time)
    until = time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(math.ceil(ledger.last_expiry)))
    return (
        f"Bills of up to {float(controller.scenario.market.money(ledger.totals.reserved)):,.6g} are outstanding: "
        f"{ledger.totals.billable:,} bids may be billed until {until}. Spend leaves them out, and max_spend allows for "
        f"them. To collect them, run the same command before then with --set daemon.drain={seconds}."
    )
