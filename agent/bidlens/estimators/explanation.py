"""Which features move the rivals' price, and how well the chances that were forecast came true."""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from bidlens.basics.arrays import Floats, Ints, Singles
from bidlens.estimators.config import RunConfig
from bidlens.estimators.contest import Contest
from bidlens.estimators.findings import Section
from bidlens.estimators.request.compiled import FIRST_NAMED, FLOOR, SEGMENT, SPREAD, VALUE
from bidlens.estimators.request.effects import FIRST, KIND, SECOND, EffectTable
from bidlens.estimators.request.layout import CodeLayout
from bidlens.estimators.request.link import BY_FLOORED, BY_VALUE, GAIN, LOG_NOISE
from bidlens.estimators.request.model import Predictor
from bidlens.evidence.rows import Items

_LEAST_SHARE = 0.01  # Of recent auctions, for a level to be named
_LEAST_PAIR, _MOST_PAIRS = 0.02, 10  # The spread for which a pair is listed, and how many are
_FEW = 3  # Auctions: the mean over a level with so few is half noise
_FEWEST_BIDS = 20  # In a bin of forecasts
_OWN_NAMES = {SEGMENT: "(segment)", VALUE: "(value)", FLOOR: "(floor)"}


class Level(Struct, frozen=True):
    """A level, or a range of a quantity, and the `factor` by which the rivals' price there differs from the usual."""

    name: str
    factor: float


class Influence(Struct, frozen=True):
    """How one feature, or a pair beyond its two parts, moves the rivals' price over recent auctions.

    Attributes:
        features: One name or two.
        spread: The standard deviation of its effect on the log price.
        cheapest: Among the common levels; None for a pair, or where it has no effect.
        dearest: Likewise.
    """

    features: list[str]
    spread: float
    cheapest: Level | None = None
    dearest: Level | None = None


class CalibrationBin(Struct, frozen=True):
    """Some recent `bids` with much the same chance: the win rate `predicted` beforehand, and the `real` one."""

    bids: int
    predicted: float
    real: float


class RequestFindings(Struct, frozen=True):
    """Whether the request model is `in_use`, its `influences` from the greatest, and the leader's `forecasts`."""

    in_use: bool
    influences: list[Influence]
    forecasts: list[CalibrationBin]


class Explanation(Section, frozen=True):
    """What the `request_model` has found."""

    request_model: RequestFindings


def explanation(config: RunConfig, belief: Contest, recent: Items) -> tuple[Explanation, ...]:
    """The section for a `belief` under a `config`, over `recent` auctions; none if it has no request model."""
    if not belief.requests or not len(recent):
        return ()
    forecasts = [
        CalibrationBin(round(bids), round(predicted / bids, 4), round(real / bids, 4))
        for bids, predicted, real in belief.forecasts.T.tolist()
        if bids >= _FEWEST_BIDS
    ]
    found = RequestFindings(bool(belief.in_use), _influences(config, belief.requests.predictor, recent), forecasts)
    return (Explanation(found),)


def _influences(config: RunConfig, predictor: Predictor, recent: Items) -> list[Influence]:
    terms, summaries = predictor.link.terms, predictor.layout.encode(recent)[1]
    direct = terms[BY_VALUE] * summaries[:, 3], summaries[:, 4:] @ terms[BY_FLOORED:LOG_NOISE]
    return influences(config, predictor.layout, predictor.table, recent, terms[GAIN], direct)


def influences(
    config: RunConfig,
    layout: CodeLayout,
    table: EffectTable,
    recent: Items,
    gain: float = 1.0,
    direct: tuple[Floats | float, Floats | float] = (0.0, 0.0),
) -> list[Influence]:
    """The features that move the log price, from the one that does so most.

    Args:
        config: Names them.
        layout: The columns of codes.
        table: Their effects.
        recent: The auctions over which those are measured.
        gain: What the effects are multiplied by.
        direct: What each auction's value, and its floor, add besides.
    """
    codes, summaries = layout.encode(recent)
    effects = {(source,): np.zeros(len(recent)) for source in np.unique(layout.sources[2:]).tolist()}
    effects[VALUE,] += direct[0]
    effects[FLOOR,] += direct[1]
    for place in np.flatnonzero(table.blocks[1:, KIND] != SPREAD) + 1:
        key = tuple(source for source in layout.sources[table.blocks[place, [FIRST, SECOND]]].tolist() if source)
        alone = EffectTable(table.blocks[[place]], table.priors[[place]], table.moments)
        effect = gain * alone.summaries(layout, codes, summaries)[:, 0]
        # A pair can stand in for either of its parts, so what a part explains alone is counted as that part's.
        for column in table.blocks[place, [FIRST, SECOND]] if len(key) == 2 else ():
            counts, own = np.bincount(codes[:, column]), (int(layout.sources[column]),)
            means = np.bincount(codes[:, column], effect - effect.mean()) / (counts + _FEW)
            effects[own], effect = effects.get(own, 0) + means[codes[:, column]], effect - means[codes[:, column]]
        effects[key] = effects.get(key, 0) + effect
    singles, pairs = list[Influence](), list[Influence]()
    for key, effect in effects.items():
        names = [_OWN_NAMES.get(source) or config.features[source - FIRST_NAMED].name for source in key]
        effect, spread = config.market.direction * (effect - effect.mean()), round(float(effect.std()), 3)
        if len(key) == 2:
            pairs += [Influence(names, spread)] * (spread >= _LEAST_PAIR)
        elif spread or key[0] >= FIRST_NAMED:
            singles.append(Influence(names, spread, *(_extremes(config, key[0], recent, effect) if spread else ())))
    pairs.sort(key=lambda each: -each.spread)
    return sorted(singles + pairs[:_MOST_PAIRS], key=lambda each: -each.spread)


def _extremes(config: RunConfig, source: int, recent: Items, effect: Floats) -> tuple[Level, ...]:
    """The cheapest and the dearest of the common levels. A quantity is cut into fifths."""
    entries: Singles | Ints | Floats
    levels: Sequence[str] | None = None
    if source >= FIRST_NAMED:
        entries, levels = recent.request[:, source - FIRST_NAMED], config.features[source - FIRST_NAMED].levels
    elif source == SEGMENT:
        entries, levels = recent.segments, config.segments
    else:
        entries = recent.values if source == VALUE else config.market.prices(recent.floors)
    stated = ~np.isnan(entries) & ((entries >= 0) | (levels is None))
    groups: Ints = np.zeros(len(entries), np.int64)
    if levels is not None:
        groups[stated] = entries[stated] + 1
    elif stated.any():
        groups[stated] = np.quantile(entries[stated], [0.2, 0.4, 0.6, 0.8]).searchsorted(entries[stated]) + 1
    counts = np.bincount(groups)
    common = np.flatnonzero(counts >= _LEAST_SHARE * len(groups))
    if len(common) < 2:
        return ()
    means = np.bincount(groups, effect)[common] / counts[common]

    def level(place: int) -> Level:
        group = int(common[place])
        ends = dict.fromkeys(f"{end(entries[groups == group]):.4g}" for end in (np.min, np.max))
        name = "(missing)" if not group else " to ".join(ends) if levels is None else levels[group - 1]
        return Level(name, round(float(np.exp(means[place])), 3))

    return level(int(means.argmin())), level(int(means.argmax()))
