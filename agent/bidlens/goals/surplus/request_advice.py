"""Advice while the request model sets the bids. All of it rests on that model."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from bidlens.basics.arrays import Floats, Ints
from bidlens.estimators.request.link import GAIN
from bidlens.estimators.request.model import Predictor, RequestModel
from bidlens.evidence.rows import Items
from bidlens.evidence.strengths import strengths
from bidlens.goals.surplus.advice import Prospects
from bidlens.policy.pacing import expected_payments
from bidlens.policy.request_rule import RequestRule

# The posterior's spread is widened: it takes effects to be independent, and knows nothing of those that it lacks.
_CAUTION = 1.5
_LACKING = 0.05  # The share of the rivals' noise that is taken to be effects which the model has not found
_AT_ONCE = 4096  # Auctions held in memory


def stand_ins(recent: Items, typical: Items, each: int, by_segment: bool) -> Items:
    """For every one of the `typical` items, `each` copies that carry the features and floors of `recent` auctions.

    They are those nearest in value, and if `by_segment`, in the same segment. An item with none keeps its own.
    """
    copies = typical[np.repeat(np.arange(len(typical)), each)]
    request, floors = np.full((len(copies), recent.request.shape[1]), np.nan, np.float32), copies.floors.copy()
    segments, present = copies.segments.copy(), set(recent.segments.tolist())
    for row, (segment, value) in enumerate(zip(typical.segments.tolist(), typical.values.tolist(), strict=True)):
        if segment in present or not by_segment:
            alike = np.flatnonzero((recent.segments == segment) | (not by_segment))[::-1]
            nearest = np.resize(alike[np.argsort(np.abs(recent.values[alike] - value), kind="stable")[:each]], each)
            own = slice(row * each, (row + 1) * each)
            request[own], floors[own], segments[own] = (
                recent.request[nearest],
                recent.floors[nearest],
                recent.segments[nearest],
            )
    return replace(copies, request=request, floors=floors, segments=segments)


def request_prospects(
    model: RequestModel, items: Items, each: int, shading: float, random: np.random.Generator, draws: int
) -> Prospects:
    """The best single price for each run of so many `items`, which is raised to the floor where need be.

    What is earned and possible is not for that price, but for those that the `model` gives the items one by one.

    Args:
        model: It has learned.
        items: Those of a run have one value.
        each: The length of a run.
        shading: What values are multiplied by.
        random: For the draws.
        draws: From the posterior.
    """
    step = max(_AT_ONCE // each, 1) * each
    parts = [
        (*_one_price(model.predictor, some, each, shading), *_regret(model, some, each, shading, random, draws))
        for some in (items[start : start + step] for start in range(0, len(items), step))
    ]
    return Prospects(*(np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)))


def _one_price(predictor: Predictor, items: Items, each: int, shading: float) -> tuple[Floats, Floats, Floats]:
    market = predictor.market
    centres, widths = (part.reshape(-1, each) for part in predictor.link.positions(predictor.summaries(items)))
    most = np.minimum(market.affordable_ticks(items.values * shading), market.top)
    knots = predictor.knots(centres.mean(axis=1), np.sqrt(centres.var(axis=1) + (widths**2).mean(axis=1)))
    knots = np.minimum(knots, most[::each, None]).clip(0)
    bids = np.maximum(np.repeat(knots, each, axis=0), items.floors[:, None]).clip(max=market.top)
    chances = predictor.chances(items, bids) * (items.floors <= most)[:, None]
    second = market.payment == "second-price"
    payments = expected_payments(market, bids, chances, items.floors) if second else chances * market.prices(bids)
    chances, payments = (part.reshape(len(knots), each, -1).mean(axis=1) for part in (chances, payments))
    values, rows = items.values[::each], np.arange(len(knots))
    gains = market.direction * (chances * (values * shading)[:, None] - payments)
    best = np.full(len(knots), -1) if second else gains.argmax(axis=1)
    ticks = np.maximum(knots[rows, best], items.floors.reshape(-1, each).min(axis=1))
    surpluses = market.direction * (chances[rows, best] * values - payments[rows, best])
    return np.where(ticks <= most[::each], market.prices(ticks), np.nan), chances[rows, best], surpluses


def _regret(
    model: RequestModel, items: Items, each: int, shading: float, random: np.random.Generator, draws: int
) -> tuple[Floats, Floats]:
    """(draw, run): what the model's prices earn if that draw is the truth, and what the best would."""
    market, predictor = model.market, model.predictor
    if market.payment == "second-price" or not draws:
        return np.ones((draws, len(items) // each)), np.ones((draws, len(items) // each))
    summaries = predictor.summaries(items)
    ours = RequestRule(predictor).best(items, shading)
    bids: Ints = np.column_stack([ours, predictor.knots(*predictor.link.positions(summaries))])
    bids = np.maximum(bids, items.floors[:, None]).clip(0, market.top)
    margins = (market.direction * ((items.values * shading)[:, None] - market.prices(bids))).clip(0)
    margins *= (items.floors <= ours)[:, None]
    strength, results = strengths(market, market.prices(bids)), []
    doubts = np.sqrt(_CAUTION**2 * summaries[:, 1] + _LACKING * predictor.link.noise)
    known = summaries * [1, 0, 1, 1, 1, 1]
    for _ in range(draws):
        link = model.calibration.draw(random, _CAUTION)
        centres, widths = link.positions(known)
        centres = centres + link.terms[GAIN] * doubts * random.standard_normal(len(items))
        gains = margins * ndtr(link.probits((strength - centres[:, None]) / widths[:, None], bids))
        results.append([gains[:, 0], gains.max(axis=1)])
    earned, possible = np.reshape(results, (draws, 2, -1, each)).sum(axis=3).transpose(1, 0, 2)
    return earned, possible
