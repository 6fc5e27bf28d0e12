"""The loops over single auctions, compiled by Numba. `compiled.kernels()` imports this module when it is first needed.

The same code prices one auction and a million. `answers/portable` writes it again as an ONNX graph.
"""

from collections.abc import Callable
from math import ceil, exp, floor, log, sqrt
from typing import Any, TypeVar

import numba
import numpy as np
from numba import float32, float64, int32, int64, types, void

from bidlens.basics.arrays import Floats, Ints, Singles
from bidlens.estimators.request.compiled import (
    CHANCES,
    CONSTANT,
    FIRST_NAMED,
    FLOOR,
    FURTHEST,
    GRID,
    GRID_STEP,
    LEAST_FLOOR,
    MOST_LOG_SPREAD,
    PROBIT_STEP,
    SEGMENT,
    SLOPE,
    SPREAD,
    VALUE,
    WEAKEST_TRIED,
    Codes,
    Scale,
)

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_GRID_START, _GRID_LAST = float(GRID[0]), len(GRID) - 1


def _compiled(*arguments: Any) -> Callable[[_Function], _Function]:
    """Stated types, so that no other layout of an array can start a compilation in the middle of a bid."""

    def decorate(function: _Function) -> Any:
        try:
            return numba.njit(void(*arguments), cache=True, **_OPTIONS)(function)
        except RuntimeError:  # There is no folder that the cache may be written to.
            return numba.njit(void(*arguments), **_OPTIONS)(function)

    return decorate


def _helper(function: _Function) -> _Function:
    """Without `_nrt`, no references to the arrays are counted, which would take most of a small function's time."""
    options: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False}
    compiled: _Function = numba.njit(**options, **_OPTIONS)(function)
    return compiled


def _read(kind: Any, dimensions: int = 1, layout: str = "C") -> Any:
    return types.Array(kind, dimensions, layout, readonly=True)  # type: ignore[call-overload]


_SCALE, _EXPLORING = (types.UniTuple(float64, size) for size in (5, 4))  # type: ignore[no-untyped-call]
_FLOATS, _INTS = _read(float64, 1, "A"), _read(int64, 1, "A")
_LINK = _SCALE, _read(float64), _read(float64), _read(int64), _read(float64)


@_helper
def _strength(scale: Scale, price: float) -> float:
    return scale[0] * log(price + abs(scale[2]) / 2)


@_helper
def _tick_strength(scale: Scale, tick: int) -> float:
    return _strength(scale, scale[1] + scale[2] * tick)


@_helper
def _interpolated(table: Floats, place: float) -> float:
    place = min(max(place, 0.0), len(table) - 1.000001)
    below = int(place)
    return table[below] + (place - below) * (table[below + 1] - table[below])  # type: ignore[no-any-return]


@_helper
def _chance(probit: float) -> float:
    return _interpolated(CHANCES, (probit + FURTHEST) / PROBIT_STEP)


@_helper
def _slot(blocks: Ints, block: int, codes: Codes, row: int) -> int:
    """The auction's place in the tables of effects, or -1 if a level lies past the block."""
    first = codes[row, blocks[block, 1]]
    second = 0 if blocks[block, 0] == SLOPE else codes[row, blocks[block, 2]]
    if first >= blocks[block, 3] or second >= blocks[block, 4]:
        return -1
    return blocks[block, 5] + first * blocks[block, 4] + second  # type: ignore[no-any-return]


@_helper
def _factor(blocks: Ints, block: int, codes: Codes, row: int, bins: Ints) -> float:
    """What the block's effect is multiplied by: for a slope, the quantity's rank, from -2 to 2."""
    if blocks[block, 0] != SLOPE:
        return 1.0
    column = blocks[block, 2]
    return 0.0 if codes[row, column] == 0 else (4.0 * codes[row, column] - 2) / bins[column] - 2


@_helper
def _position(summaries: Floats, row: int, terms: Floats) -> tuple[float, float]:
    centre = terms[0] + terms[1] * summaries[row, 0]
    for term in range(3, 6):
        centre += terms[term - 1] * summaries[row, term]
    spread = exp(2 * (terms[5] + min(max(summaries[row, 2], -MOST_LOG_SPREAD), MOST_LOG_SPREAD)))
    return centre, sqrt(spread + terms[1] ** 2 * summaries[row, 1])


@_helper
def _lift(jumps: Ints, lifts: Floats, tick: int) -> float:
    passed = 0
    while passed < len(jumps) and jumps[passed] <= tick:
        passed += 1
    return lifts[passed]  # type: ignore[no-any-return]


@_compiled(
    _SCALE, _read(int64), _read(int64), _read(float32, 2), _read(float32, 2, "A"), _FLOATS, _INTS, _INTS,
    int32[:, ::1], float64[:, ::1],
)  # fmt: skip
def encode(
    scale: Scale,
    sources: Ints,
    bins: Ints,
    edges: Singles,
    request: Singles,
    values: Floats,
    floors: Ints,
    segments: Ints,
    codes: Codes,
    summaries: Floats,
) -> None:
    """Fill the `codes`, and the part of the `summaries` that the value and the floor decide. See `CodeLayout`."""
    for row in range(len(values)):
        for column in range(len(sources)):
            source, entry = sources[column], np.float32(np.nan)
            if source == VALUE:
                entry = np.float32(values[row])
            elif source == FLOOR:
                entry = np.float32(floors[row])
            elif source == SEGMENT:
                entry = np.float32(segments[row])
            elif source != CONSTANT and source - FIRST_NAMED < request.shape[1]:
                entry = request[row, source - FIRST_NAMED]
            code = 0
            if entry == entry:
                code = 1 if bins[column] else int(entry) + 1
                for edge in range(bins[column] - 1):
                    code += entry > edges[column, edge]
            codes[row, column] = code
        least = _tick_strength(scale, min(floors[row], int(scale[3]))) - scale[4]
        floored = floors[row] > 0 and least > LEAST_FLOOR
        summaries[row, 3] = min(max(_strength(scale, values[row]) - scale[4], -8.0), 8.0)
        summaries[row, 4] = 1.0 if floored else 0.0
        summaries[row, 5] = least + 1 if floored else 0.0


@_compiled(_read(int64, 2), _read(int64), _read(float64), _read(float32, 2), _read(int32, 2), float64[:, ::1])
def add_up(blocks: Ints, bins: Ints, priors: Floats, table: Singles, codes: Codes, summaries: Floats) -> None:
    """Fill the rest of the `summaries` from a `table` of each effect's mean and variance."""
    for row in range(len(codes)):
        level = variance = spread = 0.0
        for block in range(len(blocks)):
            slot, factor = _slot(blocks, block, codes, row), _factor(blocks, block, codes, row, bins)
            if blocks[block, 0] == SPREAD:
                spread += table[slot, 0] if slot >= 0 else 0.0
            elif slot >= 0:
                level, variance = level + factor * table[slot, 0], variance + factor * factor * table[slot, 1]
            else:
                variance += priors[block]
        summaries[row, 0], summaries[row, 1], summaries[row, 2] = level, variance, spread


@_compiled(
    *_LINK, _read(float64), _read(int64, 2), _read(int64), _read(float64), float64, _read(int32, 2),
    _read(int64, 2), _read(float64, 2), _read(float64, 2), float32[:, ::1], float32[:, ::1], float64[:, ::1],
)  # fmt: skip
def learn(
    scale: Scale,
    terms: Floats,
    curve: Floats,
    jumps: Ints,
    lifts: Floats,
    slopes: Floats,
    blocks: Ints,
    bins: Ints,
    priors: Floats,
    drift: float,
    codes: Codes,
    ticks: Ints,
    weights: Floats,
    wins: Floats,
    evidence: Singles,
    fresh: Singles,
    summaries: Floats,
) -> None:
    """Take in each auction's probes, in order, by assumed-density filtering. See `Effects.updated`."""
    slots, factors = np.empty(len(blocks), np.int64), np.empty(len(blocks))
    means, variances = np.empty(len(blocks)), np.empty(len(blocks))
    for row in range(len(codes)):
        kept = 1 / (1 + evidence[0, 0] * drift)  # The first effect is the market's level, which wanders.
        evidence[0, 0], evidence[0, 1] = evidence[0, 0] * kept, evidence[0, 1] * kept
        level = variance = spread = 0.0
        for block in range(len(blocks)):
            slot, factor = _slot(blocks, block, codes, row), _factor(blocks, block, codes, row, bins)
            mean, doubt = 0.0, priors[block]
            if doubt > 0:
                if slot >= 0:
                    doubt /= 1 + doubt * evidence[slot, 0]
                    mean = doubt * evidence[slot, 1]
                if blocks[block, 0] == SPREAD:
                    spread += mean
                else:
                    level, variance = level + factor * mean, variance + factor * factor * doubt
            slots[block], factors[block], means[block], variances[block] = slot, factor, mean, doubt
        summaries[row, 0], summaries[row, 1], summaries[row, 2] = level, variance, spread
        centre, width = _position(summaries, row, terms)
        noise = 1 - terms[1] ** 2 * variance / width**2
        level_score = level_information = spread_score = spread_information = 0.0
        for probe in range(ticks.shape[1]):
            gap = (_tick_strength(scale, ticks[row, probe]) - centre) / width
            place = (gap - _GRID_START) / GRID_STEP
            probit = min(max(_interpolated(curve, place) + _lift(jumps, lifts, ticks[row, probe]), -2.8), 2.8)
            chance, rise = _chance(probit), _interpolated(slopes, place) * exp(-probit * probit / 2) * 0.39894228
            surprise = weights[row, probe] * (chance - wins[row, probe]) * rise / (chance * (1 - chance))
            information = weights[row, probe] * rise * rise / (chance * (1 - chance))
            level_score += surprise * terms[1] / width
            level_information += information * (terms[1] / width) ** 2
            spread_score += surprise * gap * noise
            spread_information += information * (gap * noise) ** 2
        for block in range(len(blocks)):
            if slots[block] >= 0:
                cell, factor = np.uint64(slots[block]), factors[block]
                score, information = level_score * factor, level_information * factor * factor
                if blocks[block, 0] == SPREAD:
                    score, information = spread_score, spread_information
                # What this auction says of one effect, with that effect's own uncertainty taken out of the noise
                alone = 1 / max(1 - information * variances[block], 0.2) if variances[block] > 0 else 1.0
                evidence[cell, 0] = max(evidence[cell, 0] + information * alone, 0.0)
                evidence[cell, 1] += (score + information * means[block]) * alone
                evidence[cell, 2] += (score * score - information) * alone * alone
                fresh[cell, 0] += abs(information)
                fresh[cell, 1] += score
                fresh[cell, 2] += score * score


@_compiled(_read(int64, 2), _read(float64), _read(float32, 2), _read(float32, 2), float64[:, ::1])
def survey(blocks: Ints, priors: Floats, evidence: Singles, fresh: Singles, sums: Floats) -> None:
    """Fill the `sums` with two scores for each block, each followed by twice its information.

    The first is for a greater variance of its effects, and the second for their having moved in the `fresh` auctions.
    """
    for block in range(len(blocks)):
        size = size_information = move = move_information = 0.0
        for slot in range(blocks[block, 5], blocks[block, 5] + blocks[block, 3] * blocks[block, 4]):
            if evidence[slot, 0] > 0:
                shrunk = 1 / (1 + priors[block] * evidence[slot, 0])
                size += (evidence[slot, 1] ** 2 - evidence[slot, 2]) * shrunk**2 - evidence[slot, 0] * shrunk
                size_information += (evidence[slot, 0] * shrunk) ** 2
                move += fresh[slot, 1] ** 2 - fresh[slot, 2]
                move_information += fresh[slot, 0] ** 2
        sums[block, 0], sums[block, 1], sums[block, 2], sums[block, 3] = size, size_information, move, move_information


@_compiled(_read(int64, 2), _read(float64), float32[:, ::1])
def loosen(blocks: Ints, moves: Floats, evidence: Singles) -> None:
    """Weaken the `evidence`, as if each block's effects had taken a random step whose variance is in `moves`."""
    for block in range(len(blocks)):
        if moves[block] > 0:
            for slot in range(blocks[block, 5], blocks[block, 5] + blocks[block, 3] * blocks[block, 4]):
                kept = 1 / (1 + evidence[slot, 0] * moves[block])
                evidence[slot, 0] *= kept
                evidence[slot, 1] *= kept
                evidence[slot, 2] *= kept * kept


@_helper
def _gain(scale: Scale, curve: Floats, gap: float, lift: float, value: float, tick: float) -> float:
    """The expected surplus of a bid at this `tick`, which lies `gap` widths past the centre."""
    chance = _chance(_interpolated(curve, (gap - _GRID_START) / GRID_STEP) + lift)
    return scale[0] * (value - scale[1] - scale[2] * tick) * chance


@_helper
def _uniform(stream: int, serial: int) -> float:
    """As `uniform_by_serial`."""
    bits = np.uint64(stream) + np.uint64(serial) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(bits >> np.uint64(11)) / 2.0**53


@_compiled(*_LINK, _read(float64, 2), _FLOATS, _INTS, int64, int64, _EXPLORING, int64[::1])
def bid(
    scale: Scale,
    terms: Floats,
    curve: Floats,
    jumps: Ints,
    lifts: Floats,
    summaries: Floats,
    values: Floats,
    floors: Ints,
    stream: int,
    first: int,
    exploring: tuple[float, float, float, float],
    ticks: Ints,
) -> None:
    """Fill the `ticks` with first-price bids, which lie under the floor where the value does. See `RequestRule`."""
    direction, step, top = scale[0], scale[2], scale[3]
    origin = scale[1] + abs(step) / 2  # What tick 0 counts as in a strength
    scattered, moved, reach, bearable = exploring
    strengths = np.empty(len(jumps))
    for jump in range(len(jumps)):
        strengths[jump] = _tick_strength(scale, jumps[jump])
    for row in range(len(values)):
        value, least = values[row], floors[row]
        most = floor(max(min((value - scale[1]) / step + 1e-6, top), -1.0))
        if least >= most:
            ticks[row] = most
            continue
        centre, width = _position(summaries, row, terms)
        gap = (_tick_strength(scale, least) - centre) / width
        best, gain = least, _gain(scale, curve, gap, _lift(jumps, lifts, least), value, least)
        # Knots of the curve lie at even steps of strength, so their prices form a geometric series.
        knot, passed = max(ceil(min((gap - _GRID_START) / GRID_STEP, 1e6)), WEAKEST_TRIED), 0
        price, ratio = (
            exp(direction * (centre + width * (_GRID_START + GRID_STEP * knot))),
            exp(direction * width * GRID_STEP),
        )
        while knot <= _GRID_LAST:
            place = (price - origin) / step
            if place > most:
                break
            while passed < len(jumps) and jumps[passed] <= place:
                passed += 1
            here = direction * (value - scale[1] - step * place) * _chance(curve[knot] + lifts[passed])
            if here > gain:
                best, gain = floor(place + 0.5), here
            knot, price = knot + 1, price * ratio
        for jump in range(len(jumps)):
            if least < jumps[jump] <= most:
                here = _gain(scale, curve, (strengths[jump] - centre) / width, lifts[jump + 1], value, jumps[jump])
                if here > gain:
                    best, gain = jumps[jump], here
        # The strongest bid can be the best only where the range of prices cuts the series off.
        gap = (_tick_strength(scale, most) - centre) / width
        here = _gain(scale, curve, gap, _lift(jumps, lifts, most), value, most)
        if here > gain:
            best, gain = most, here

        whether, where = _uniform(stream, 3 * (first + row)), _uniform(stream, 3 * (first + row) + 1)
        if whether < scattered + moved:
            doubt = 1.0
            if whether < scattered:
                strongest = (exp(direction * (centre + 2 * width)) - origin) / step
                place = least + max(1.25 * where - 0.25, 0.0) * (min(strongest, most) - least)
            else:
                move = reach * width * (2 * where - 1)
                # A jump may lie a little under where it seems to. Bids at it cannot show that, so try just under it.
                if move < 0 and _lift(jumps, lifts, best) > _lift(jumps, lifts, best - 1) + 0.1:
                    move, doubt = -move * move / width / 4, 0.4
                place = ((origin + step * best) * exp(direction * move) - origin) / step
            tick = floor(min(max(place + 0.5, least), most))
            gap = (_tick_strength(scale, tick) - centre) / width
            loss = doubt * (gain - _gain(scale, curve, gap, _lift(jumps, lifts, tick), value, tick))
            if _uniform(stream, 3 * (first + row) + 2) * (bearable**2 + loss**2) < bearable**2:
                best = tick
        ticks[row] = best
