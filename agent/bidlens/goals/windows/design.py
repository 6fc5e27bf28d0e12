"""The prices for the next window, chosen from what the last ones showed. No choice here can make a band wrong."""

from collections.abc import Sequence

import numpy as np

from bidlens.basics.arrays import Floats, Ints
from bidlens.estimators.band import Band
from bidlens.estimators.config import RunConfig
from bidlens.estimators.windows.estimate import isotonic_rates, win_rates
from bidlens.estimators.windows.marks import blind_ticks, marks_around, marks_wanted
from bidlens.evidence.window import Design, Window

_PRICES = 0.55  # Times the cube root of the auctions, at which noise and the steps between prices balance
_WIDTH = 2.6  # Over the same cube root: the half-width that results (docs/benchmarks/moving.md)
_MOST_PRICES = 200
_BLIND = 4  # Times as many prices before anything is known, since most will prove of little use
_EVEN = 0.3  # The need for auctions near certain wins or losses, against 1 where the chances are even
_UNNEEDED = 0.3  # The same factor, where we win less than half of gamma
_SCOUTING, _SCOUTS = 0.02, 10  # A share of auctions, and its prices, spread over the range in case the market jumps
_ON_A_MASS = 1.3  # A price on a point mass, and the one below, get this many prices' auctions
_FADE = 0.4  # A window's weight in the forecast, against that of the one after it
_TILT = 0.25  # Steps between prices are this much smaller at the weak end, where auctions cost least, and larger above
_NEAR = 0.6  # Of the step from one price's chance of winning to the next: the reach of the smoothing
_DEAF = 0.9  # With this share of winning bids hidden, a window that listened forecasts nothing
_ODDS = 10_000  # A design's odds sum to about this
_BLIND_MARKS = 1200  # Before anything is known of the bids


def next_design(config: RunConfig, recent: Sequence[Window], auctions: int) -> Design:
    """The design for a window of about this many `auctions`, from the `config` and the `recent` ones, oldest first."""
    top, none = config.market.top, np.zeros(0, np.int64)
    seen = [each for each in recent if each.everyone.offered]
    informed = [each for each in seen if _informs(each)]
    forecast = _blended(informed) if informed else None
    marks = none
    if config.reveals & {"price", "to_win"}:
        marks = blind_ticks(0, top, _BLIND_MARKS)
        if forecast:
            marks = marks_around(forecast.ticks, forecast.lower[0], top, marks_wanted(auctions))
        if config.policy.schedule == "adaptive" and _hidden_share(seen[-2:]) <= _probing_width(auctions):
            return Design(none, none, np.zeros(0), auctions, len(config.names), marks)
    lowest = min(min((each.lowest_floor for each in seen), default=0), top)
    aim = forecast if config.policy.schedule == "adaptive" else None
    ticks, odds = probing_prices(aim, lowest, top, auctions, config.target.gamma)
    win = np.interp(ticks, forecast.ticks, forecast.lower[0]) if forecast else np.full(len(ticks), 0.5)
    return Design(ticks, odds, win, auctions, len(config.names), marks)


def _probing_width(auctions: float) -> float:
    """About the half-width that wins and losses give in a window of this many `auctions`, at well aimed prices."""
    return float(_WIDTH / auctions ** (1 / 3))


def _hidden_share(windows: Sequence[Window]) -> float:
    """The share of our losses in these `windows` that did not show the winning bid."""
    losses = sum(int(each.everyone.counts.losses.sum()) for each in windows)
    return 1 - sum(each.revealed for each in windows) / losses if losses else 0.0


def _informs(window: Window) -> bool:
    """Listening shows nothing of the curve if the bids were not revealed after all."""
    return bool(window.everyone.counts.known.any()) and not (window.design.listens and _hidden_share([window]) > _DEAF)


def _blended(windows: Sequence[Window]) -> Band:
    estimates = [_smoothed(each) for each in windows]
    ticks = np.unique(np.concatenate([each.ticks for each in estimates]))
    weights = np.array([each.everyone.offered for each in windows]) * _FADE ** np.arange(len(windows))[::-1]
    win = np.average([np.interp(ticks, each.ticks, each.lower[0]) for each in estimates], axis=0, weights=weights)
    return Band(ticks, win[None], win[None])


def _smoothed(window: Window) -> Band:
    """Noise in a forecast spaces the next prices unevenly, so each rate is set on a line through its neighbours.

    Neighbours are near in the chance of winning, not in price, which leaves a point mass as sharp as it was.
    """
    if window.design.listens:
        return win_rates(window)
    counts, reach = window.everyone.counts, _NEAR / _prices_wanted(window.everyone.offered)
    ticks, win = isotonic_rates(counts)
    nearness = counts.at(ticks).known * np.exp(-(((win - win[:, None]) / reach) ** 2) / 2)
    weights = nearness / nearness.sum(axis=1, keepdims=True)
    apart = ticks - (weights @ ticks)[:, None]
    slopes = (weights * apart) @ win / np.maximum((weights * apart**2).sum(axis=1), 1e-9)
    win = np.sort((weights @ win + slopes * np.diag(apart)).clip(0, 1))
    return Band(ticks, win[None], win[None])


def probing_prices(forecast: Band | None, lowest: int, top: int, auctions: int, gamma: float) -> tuple[Ints, Ints]:
    """Prices that lie roughly equally far apart in the chance of winning, and the odds of drawing each.

    Args:
        forecast: The chance of winning, or None to spread the prices over the range.
        lowest: The lowest tick that floors have lately allowed.
        top: The highest tick.
        auctions: How many the window is expected to hold.
        gamma: The least chance of winning that matters.
    """
    count = _prices_wanted(auctions)
    if forecast is None:
        ticks = blind_ticks(lowest, top, _BLIND * count)
        return ticks, np.ones(len(ticks), np.int64)
    known, win = forecast.ticks, forecast.lower[0]
    least, most = np.interp([lowest, top], known, win)
    even = np.linspace(0, 1, round(count * (most - least) ** (2 / 3)) + 1)
    levels = least + (most - least) * even * (1 - _TILT * (1 - even))
    steps = np.ceil(np.interp((levels[1:] + levels[:-1]) / 2, win, known) - 1e-9).clip(lowest, top)
    # Bids beyond either end of the range are a point mass there.
    ends = np.repeat([lowest, top], np.rint(np.array([least, 1 - most]) * count).astype(np.int64))
    steps = np.append(steps, ends)
    aimed, repeats = np.unique(steps.astype(np.int64), return_counts=True)
    below = aimed[(repeats > 1) & (aimed > lowest)] - 1
    scouts = blind_ticks(lowest, top, _SCOUTS)
    ticks = np.unique(np.concatenate([aimed, below, scouts]))
    weights = np.zeros(len(ticks))
    weights[np.searchsorted(ticks, aimed)] = repeats.clip(max=_ON_A_MASS)
    weights[np.searchsorted(ticks, below)] = _ON_A_MASS
    weights *= _need(np.interp(ticks, known, win), gamma)
    weights *= (1 - _SCOUTING) / weights.sum()
    weights[np.searchsorted(ticks, scouts)] += _SCOUTING / len(scouts)
    return ticks, np.ceil(weights * _ODDS).astype(np.int64)


def _prices_wanted(auctions: int) -> int:
    return min(round(_PRICES * auctions ** (1 / 3)) + 2, _MOST_PRICES)


def _need(win: Floats, gamma: float) -> Floats:
    return (_EVEN + (1 - _EVEN) * 4 * win * (1 - win)) * np.where(win < gamma / 2, _UNNEEDED, 1)
