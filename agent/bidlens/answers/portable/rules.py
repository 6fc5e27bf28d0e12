"""Each rule's `best`, as a graph."""

from dataclasses import replace
from functools import singledispatch

import numpy as np

from bidlens.answers.portable.auctions import Requests, affordable_ticks, positions, strengths
from bidlens.answers.portable.graph import Tensor, search, take, where
from bidlens.answers.portable.request import best_bids, codes_of, summed
from bidlens.basics.arrays import Floats, Ints, Singles
from bidlens.errors import InputError
from bidlens.estimators.revenue.ratios import DEMAND_EDGES, VALUE_EDGES
from bidlens.policy.landscape_rule import DEAREST, LandscapeRule
from bidlens.policy.pacing import Paced
from bidlens.policy.renumbered import Renumbered
from bidlens.policy.request_rule import RequestRule
from bidlens.policy.reserve_rule import ReserveRule
from bidlens.policy.reserve_table import ReserveTable
from bidlens.policy.rule import PriceRule
from bidlens.policy.split import Split


@singledispatch
def best(rule: PriceRule, requests: Requests, shading: float) -> Tensor:
    """The `rule`'s best ticks for these `requests`. The `shading` includes that of any pacing."""
    raise InputError(f"a rule of the class {type(rule).__name__} cannot be exported")


@best.register
def _split(rule: Split, requests: Requests, shading: float) -> Tensor:
    return best(rule.treated, requests, shading)


@best.register
def _paced(rule: Paced, requests: Requests, shading: float) -> Tensor:
    return best(rule.rule, requests, shading)


@best.register
def _renumbered(rule: Renumbered, requests: Requests, shading: float) -> Tensor:
    features = []
    for ours, numbers in rule.columns:
        entry = requests.features[ours] if 0 <= ours < len(requests.features) else None
        features.append(where(entry < 0, -1, _entry(numbers, entry)) if entry and numbers is not None else entry)
    theirs = replace(requests, segments=_entry(rule.segments, requests.segments), features=features)
    return best(rule.rule, theirs, shading)


@best.register
def _request_rule(rule: RequestRule, requests: Requests, shading: float) -> Tensor:
    market, values = requests.market, requests.values * shading
    most = affordable_ticks(market, values)
    return most if market.payment == "second-price" else best_bids(rule.predictor, requests, values, most)


@best.register
def _landscape_rule(rule: LandscapeRule, requests: Requests, shading: float) -> Tensor:
    market, axis, bins, values = rule.market, rule.axis, rule.bins, requests.values * shading
    most = affordable_ticks(market, values)
    if market.payment != "first-price":
        return most
    worth = strengths(market, requests.values)
    curves = _entry(rule.by_segment[-1], requests.segments) + _entry(rule.by_bin, (worth - bins.start) / bins.width)
    amounts = market.direction * (0 * values + shading if axis.relative else values)
    curves += ((amounts - rule.weakest) / rule.width).clip(0, DEAREST)
    # The curves before the mean's are those of the draws.
    first = max(int(rule.thresholds.searchsorted(rule.by_segment[-1].min())) - 1, 0)
    knots, steps = rule.knots[first:], search(rule.thresholds[first + 1 :], curves)
    if axis.relative:
        amounts = (market.direction * (take(axis.positions[knots], steps) + worth)).then("Exp") - market.tick / 2
        ticks = positions(market, amounts).then("Round").clip(0, market.top)
    else:
        ticks = take(axis.ticks[knots], steps)
    return ticks.clip(requests.floors, most)


@best.register
def _reserve_table(rule: ReserveTable, requests: Requests, shading: float) -> Tensor:
    ticks = _entry(rule.ticks[:, -1], requests.segments)
    usual = (requests.values - rule.value).then("Abs") < 1e-7 * rule.value + np.finfo(float).tiny
    return where(usual, ticks, ticks.clip(_worth(requests))).clip(requests.floors)


@best.register
def _reserve_rule(rule: ReserveRule, requests: Requests, shading: float) -> Tensor:
    market, layout, candidates = rule.market, rule.appraisal.layout, rule.candidates.ticks
    codes = codes_of(layout, requests)
    level, demand = (summed(table, layout, codes)[0] for table in rule.appraisal.tables)
    usual = (market.direction * (level + rule.appraisal.origin)).then("Exp")
    kinds = search(VALUE_EDGES, requests.values / usual) * (len(DEMAND_EDGES) + 1) + search(DEMAND_EDGES, demand)
    wanted = positions(market, take(rule.ratios[:, -1], kinds) * usual)
    ticks = take(candidates, search((candidates[1:] + candidates[:-1]) / 2, wanted))
    return ticks.clip(_worth(requests)).clip(requests.floors)


def _worth(requests: Requests) -> Tensor:
    """The weakest reserve at which no item sells for less than it is worth unsold."""
    return positions(requests.market, requests.values).then("Ceil").clip(0, requests.market.top)


def _entry(table: Floats | Ints | Singles, places: Tensor) -> Tensor:
    """The `table`'s first and last entries also serve the `places` beyond them."""
    return take(table, places.clip(0, len(table) - 1))
