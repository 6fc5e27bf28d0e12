"""The request model's kernels, as a graph."""

import numpy as np

from bidlens.answers.portable.auctions import Requests, prices, strengths
from bidlens.answers.portable.graph import FLOAT, Operand, Tensor, best_of, bisect, search, side_by_side, take, where
from bidlens.basics.arrays import Floats
from bidlens.estimators.request import compiled as model
from bidlens.estimators.request.effects import EffectTable
from bidlens.estimators.request.layout import CodeLayout
from bidlens.estimators.request.model import Predictor


def codes_of(layout: CodeLayout, requests: Requests) -> Tensor:
    """As the codes of `CodeLayout.encode`."""
    entries = {model.SEGMENT: requests.segments, model.VALUE: requests.values, model.FLOOR: requests.floors}
    entries |= {source: each for source, each in enumerate(requests.features, model.FIRST_NAMED) if each}
    columns, missing = [], 0 * requests.floors
    for source, bins, edges in zip(layout.sources.tolist(), layout.bins.tolist(), layout.edges, strict=True):
        if not (entry := entries.get(source)):
            columns.append(missing)
        elif bins:
            columns.append(where(entry.then("IsNaN"), 0, 1 + search(edges[: bins - 1], entry.cast(FLOAT).cast())))
        else:
            columns.append(entry + 1)
    return side_by_side(columns)


def summed(table: EffectTable, layout: CodeLayout, codes: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """As `add_up`: the level, its variance and the spread."""
    if not len(table.blocks):
        return (0 * codes.sum(),) * 3
    kinds, firsts, seconds, heights, widths, starts = table.blocks.T[:6]
    sloped, spreading = kinds == model.SLOPE, kinds == model.SPREAD
    first, other = codes.columns(firsts), codes.columns(seconds)
    second = other * ~sloped
    known = (first < heights) & (second < widths)
    slots = where(known, starts + first * widths + second, 0)
    ranks = where(other > 0, (4 * other - 2) / np.maximum(layout.bins[seconds], 1) - 2, 0)
    factors = ranks * sloped + ~sloped
    means = where(known, factors * take(table.moments[:, 0], slots), 0)
    variances = where(known, factors * factors * take(table.moments[:, 1], slots), table.priors)
    return (means * ~spreading).sum(), (variances * ~spreading).sum(), (means * spreading).sum()


def best_bids(predictor: Predictor, requests: Requests, values: Tensor, most: Tensor) -> Tensor:
    """As `bid` with no exploring, for shaded `values` that afford at `most` these ticks."""
    market, link = predictor.market, predictor.link
    centre, width = _position(predictor, requests)
    least, strongest = requests.floors.clip(high=market.top), most.clip(0)

    def gap(ticks: Tensor) -> Tensor:
        return (strengths(market, prices(market, ticks)) - centre) / width

    def gains(ticks: Tensor, probits: Operand) -> Tensor:
        lifted = take(link.lifts, bisect(link.jumps - 1e-9, ticks)) + probits
        chances = _interpolated(model.CHANCES, (lifted + model.FURTHEST) / model.PROBIT_STEP)
        return market.direction * (values - prices(market, ticks)) * chances

    knots = np.arange(model.WEAKEST_TRIED, len(model.GRID))
    amounts = (market.direction * (centre + width * model.GRID[knots])).then("Exp") - market.tick / 2
    places = ((amounts - market.price(0)) / (market.direction * market.tick)).clip(-1, market.top + 1)
    unfit = (places > most) | (gap(least) > model.GRID[knots])
    on_curve = where(unfit, -np.inf, gains(places, link.curve[knots]))

    fixed = side_by_side([least, *([0 * least + link.jumps] if len(link.jumps) else []), strongest])
    probits = _interpolated(link.curve, (gap(fixed) - model.GRID[0]) / model.GRID_STEP)
    at_fixed = where((fixed < least) | (fixed > strongest), -np.inf, gains(fixed, probits))

    order = [0, *range(len(link.jumps) + 2, len(link.jumps) + 2 + len(knots)), *range(1, len(link.jumps) + 2)]
    scores, ticks = side_by_side([at_fixed, on_curve]), side_by_side([fixed, (places + 0.5).then("Floor")])
    return where(requests.floors < most, best_of(scores.columns(order), ticks.columns(order)), most)


def _position(predictor: Predictor, requests: Requests) -> tuple[Tensor, Tensor]:
    """The centre and the width of the rivals' price."""
    market, layout, terms = predictor.market, predictor.layout, predictor.link.terms.tolist()
    level, variance, spread = summed(predictor.table, layout, codes_of(layout, requests))
    worth = (strengths(market, requests.values) - layout.scale[4]).clip(-8, 8)
    least = strengths(market, prices(market, requests.floors.clip(high=market.top))) - layout.scale[4]
    floored = where((requests.floors > 0) & (least > model.LEAST_FLOOR), terms[3] + terms[4] * (least + 1), 0)
    noise = (2 * (terms[5] + spread.clip(-model.MOST_LOG_SPREAD, model.MOST_LOG_SPREAD))).then("Exp")
    return terms[0] + terms[1] * level + terms[2] * worth + floored, (noise + terms[1] ** 2 * variance).then("Sqrt")


def _interpolated(table: Floats, places: Tensor) -> Tensor:
    places = places.clip(0, len(table) - 1.000001)
    return take(table, places) + (places - places.then("Floor")) * take(np.diff(table), places)
