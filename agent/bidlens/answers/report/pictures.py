"""The report's charts: curves with their bands, the market over time, and where the auctions went."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from bidlens.answers import prose
from bidlens.answers.distribution import within
from bidlens.answers.estimates import Estimates
from bidlens.answers.report.charts import Chart, from_zero
from bidlens.answers.schema import CurveEntry, Probed
from bidlens.basics.arrays import Floats

_LEAST_RISE = 0.08  # Flatter curves, magnified side by side, would show only their errors
_TAIL = 0.002  # The share of best bids that may lie off either side of a chart ...
_ZOOM = 0.4  # ... if the rest take less than this share of the price range
_QUARTILES = {0.25: "line faint", 0.75: "line faint", 0.5: "line"}


def price_range(result: Estimates) -> tuple[float, float]:
    """The prices worth drawing: all of the `result`'s, unless the bids take up only a small part of them."""
    rules = result.rules
    low, high = result.market.best_guess_ppf([_TAIL, 1 - _TAIL]).tolist()
    if not 0 < high - low < _ZOOM * (rules.max_price - rules.min_price):
        return rules.min_price, rules.max_price
    return max(low - (high - low) / 4, rules.min_price), min(high + (high - low) / 4, rules.max_price)


def banded(result: Estimates, chart: Chart, learned: Sequence[float] | None, lines: Sequence[ArrayLike]) -> Chart:
    """The `chart` with these `lines` at the `result`'s prices: an estimate, and the lower and upper edges of its band.

    Prices outside the `learned` range are shaded.
    """
    x, middle, low, high = _stepped(result, *lines)
    if result.banded:
        start, end = chart.x_range
        for ends in ([start, learned[0]], [learned[1], end]) if learned else ([start, end],):
            if ends[0] < ends[1]:
                chart.area(ends, [chart.y_range[0]] * 2, [chart.y_range[1]] * 2, "unlearned")
        chart.area(x, low, high)
    chart.line(x, middle)
    chart.read_out(np.column_stack([result.prices, *lines]))
    return chart


def curve(result: Estimates, title: str, entry: CurveEntry, truth: Sequence[float] | None) -> Chart:
    """One `entry` of the `result` under this `title`: its best estimate and band, and the `truth` if there is one."""
    chart = Chart(title, "price", price_range(result), percent=True)
    banded(result, chart, entry.learned_range, [entry.best, entry.lower, entry.upper])
    if truth is not None and len(truth) == len(result.prices):
        x, y = _stepped(result, truth)
        chart.line(x, y, "truth")
    return chart


def together(result: Estimates, rivals: list[prose.Rival]) -> Chart | None:
    """These `rivals` of the `result`, each over its learned range alone: elsewhere a bare line would claim too much."""
    lines = {}
    for number, rival in enumerate(rivals):
        bids = result.bidders[rival.name]
        x, cdf = _stepped(result, bids.best_guess(result.prices))
        if (shown := within(bids.learned_range, x) | (not result.banded)).any():
            lines[f"rival rival{number}"] = x[shown], cdf[shown]
    if len(lines) < 2:
        return None
    across, up = np.hstack(list(lines.values()))
    if not np.ptp(across) or np.ptp(up) < _LEAST_RISE:
        return None
    heights = (np.floor(up.min() * 20) / 20, np.ceil(up.max() * 20) / 20)
    title = "Side by side" + ", where learned" * result.banded
    chart = Chart(title, "price", (across.min(), across.max()), heights, percent=True)
    for style, line in lines.items():
        chart.line(*line, style)
    return chart


def revenue(curve: Mapping[str, Sequence[float | None]], reserve: float) -> Chart | None:
    """Revenue by reserve, from a `curve` as advice gives it, with the advised `reserve` marked."""
    rows = np.array([curve[key] for key in ("prices", "revenue", "lower", "upper")], float)
    prices, earned, lower, upper = rows = rows[:, np.isfinite(rows[1])]
    if len(prices) < 2 or earned.max() <= 0:
        return None
    worthwhile = prices[(earned > earned.max() / 10) | (prices == reserve)]
    reach = np.ptp(worthwhile) / 10 or np.ptp(prices)
    across = max(worthwhile.min() - reach, prices.min()), min(worthwhile.max() + reach, prices.max())
    chart = Chart(
        "Revenue at each reserve",
        "reserve",
        across,
        from_zero(1.2 * earned),
    )
    chart.area(prices, np.nan_to_num(lower, nan=-np.inf), np.nan_to_num(upper, nan=np.inf))
    chart.line(prices, earned)
    chart.rules([reserve])
    chart.read_out(rows.T)
    return chart


def over_time(result: Estimates) -> Chart | None:
    """The best bid's quartiles in each of the `result`'s windows, with the median's range and each change marked."""
    windows, top = result.windows, result.rules.max_price
    if not windows:
        return None
    spans = [each.span for each in windows if each.span]
    x = np.ravel([(span.first - 1, span.last) for span in spans]).astype(float)
    quartiles = np.array([each.market.best_guess_ppf(list(_QUARTILES)) for each in windows]).clip(max=top)
    limits = np.array([each.market.ppf_band(0.5) for each in windows]).clip(max=top)
    reach = np.ptp(quartiles) / 3 or result.rules.tick
    heights = max(quartiles.min() - reach, 0), quartiles.max() + reach
    chart = Chart("The best rival bid over time", "auction", (x[0], x[-1]), heights)
    chart.area(x, *np.repeat(limits, 2, axis=0).T)
    for line, style in zip(np.repeat(quartiles, 2, axis=0).T, _QUARTILES.values(), strict=True):
        chart.line(x, line, style)
    chart.rules([span.first - 1 for span in spans if span.change])
    chart.read_out(np.column_stack([x[::2] + 1, quartiles[:, -1], limits]))
    return chart


def progress(result: Estimates) -> list[Chart]:
    """Where the `result`'s auctions went, and how the run's uncertainty and spend moved."""
    probed, books, rules, charts = result.section(Probed), result.books, result.rules, []
    selling = rules.selling
    if probed and len((probes := probed.probes).prices):
        title = f"Auctions, and {'those unsold' if selling else 'wins'} (dark)"
        across = rules.min_price, rules.max_price
        charts.append(Chart(title, "our reserve" if selling else "our bid", across, from_zero(probes.auctions)))
        charts[0].bars(probes.prices, probes.auctions, "bars")
        charts[0].bars(probes.prices, probes.wins, "bars won")
    if books and len(books.history) > 1:
        auctions, spend, widest = books.history.T
        if not result.earns:
            width = Chart("Widest band (±), and the target", "auctions", from_zero(auctions), (0, 0.5))
            aim = result.target.epsilon
        else:
            width = Chart("Earnings that may be missed", "auctions", from_zero(auctions), (0, 0.5), True)
            aim = result.goal.tolerance
        width.line(auctions, widest)
        width.line(width.x_range, [aim, aim], "truth")
        money = Chart("Spend", "auctions", width.x_range, from_zero(spend))
        money.line(auctions, spend)
        charts += [width, *[money] * (not selling)]
    return charts


def _stepped(result: Estimates, *lines: ArrayLike) -> list[Floats]:
    """Each value holds up to the next listed price."""
    across = np.append(np.repeat(result.prices, 2)[1:], result.rules.max_price)
    return [across, *(np.repeat(np.asarray(line, float), 2) for line in lines)]
