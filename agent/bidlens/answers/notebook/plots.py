"""A result as a Matplotlib picture."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np

from bidlens.answers import prose, tabular
from bidlens.answers.distribution import Distribution, within
from bidlens.answers.estimates import Estimates
from bidlens.answers.notebook.extra import needing
from bidlens.auction.settings import suggestion
from bidlens.basics.text import one_line
from bidlens.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Kind = Literal["rivals", "segments", "windows"]
_MOST_CURVES = 6  # More bands than this cannot be told apart.
_LONGEST_LABEL = 40
_SHOWN_CHANCE = 0.99  # A long tail past this would squeeze the rest of the curves against the axis.
_QUARTILES = {0.75: "upper quartile", 0.5: "median", 0.25: "lower quartile"}


def plot(result: Estimates, ax: "Axes | None", kind: Kind | None, names: Sequence[str] | None) -> "Axes":
    """Draw `result` on `ax`; `kind` and `names` are as for `Result.plot`."""
    has: dict[Kind, bool] = {"windows": bool(result.windows), "segments": bool(result.segments), "rivals": True}
    kinds = [each for each in has if has[each]]
    kind = kind or next(each for each in kinds if each != "windows" or not names)
    if kind not in kinds:
        raise InputError(f"this result has no {kind} to plot; choose from {', '.join(kinds)}")
    if kind == "windows" and names:
        raise InputError("a plot of windows shows the best rival bid, and takes no names")
    known = tabular.busiest(result) if kind == "segments" else [rival.name for rival in prose.rivals(result)]
    chosen = known[:_MOST_CURVES] if names is None else [names] if isinstance(names, str) else list(names)
    for name in (name for name in chosen if name not in known):
        raise InputError(f"no {kind[:-1]} is named '{name}'; {suggestion(name, known)}")
    if ax is None:
        with needing("Matplotlib", "plot"):
            from matplotlib import pyplot
        ax = pyplot.subplots(figsize=(8, 4.8), layout="constrained")[1]

    some = f", {len(chosen)} of {len(known):,}" * (len(chosen) < len(known))
    if kind == "windows":
        title = "The best rival bid over time"
        _over_time(ax, result)
    elif kind == "segments":
        title = f"The best rival bid by segment{some}"
        _curves(ax, result, [(tabular.segment_name(label), result.segments[label], None) for label in chosen])
    else:
        title = f"How rivals bid{some}" if chosen else "The best rival bid"
        _curves(ax, result, [*((name, result, name) for name in chosen), ("best rival bid", result, None)])
    confidence = f"{100 * (1 - result.target.delta):.12g}%"
    bands = "no guarantee" if result.guarantee == "none" else f"{confidence} bands, {result.guarantee}"
    ax.set_title(f"{title} ({bands if result.banded else 'no bands'})", loc="left")
    ax.grid(alpha=0.2)
    # Names are the users' text: a leading underscore must not hide one, nor a dollar sign start a formula.
    lines = [line for line in ax.get_lines() if line.get_gid()]
    legend = ax.legend(lines, [str(line.get_gid()) for line in lines], fontsize="small")
    for text in legend.get_texts():
        text.set_parse_math(False)
    return ax


def _curves(ax: "Axes", result: Estimates, curves: Sequence[tuple[str, Estimates, str | None]]) -> None:
    """Each is a label, the result or segment that holds the curve, and its rival or None."""
    from matplotlib.ticker import PercentFormatter

    guessed, reach = False, []
    for label, part, rival in curves:
        curve, prices = part.market if rival is None else part.bidders[rival], part.prices
        learned = within(part.market_range if rival is None else curve.learned_range, prices) | (not part.banded)
        guess, colour = curve.best_guess(prices), "0.15" if rival is None and part is result else None
        shown = one_line(label)
        shown = shown if len(shown) <= _LONGEST_LABEL else shown[: _LONGEST_LABEL - 1] + "…"
        (line,) = ax.step(prices, np.where(learned, guess, np.nan), where="post", color=colour, label=shown, gid=shown)
        if not learned.all():
            guessed = True
            ax.step(prices, guess, "--", where="post", color=line.get_color(), linewidth=1)
        if part.banded:
            for where, alpha in ((learned, 0.18), (~learned, min(0.25 / len(curves), 0.12))):
                ax.fill_between(
                    prices,
                    *curve.band(prices),
                    where.tolist(),
                    step="post",
                    color=line.get_color(),
                    alpha=alpha,
                    linewidth=0,
                )
        reach.append(_tail(curve))
    if guessed:
        ax.plot([], [], "--", color="0.4", linewidth=1, gid="outside the learned range")
    low, high = result.rules.min_price, result.rules.max_price
    end = high if max(reach, default=high) > (low + high) / 2 else low + 1.2 * (max(reach) - low) + result.rules.tick
    ax.set(xlim=(low, end), ylim=(0, 1.02), xlabel=_price_label(result), ylabel="Bids at or under this price")
    ax.yaxis.set_major_formatter(PercentFormatter(1))


def _tail(curve: Distribution) -> float:
    return float(curve.best_guess_ppf(_SHOWN_CHANCE))


def _over_time(ax: "Axes", result: Estimates) -> None:
    from matplotlib.ticker import StrMethodFormatter

    windows, top = result.windows, result.rules.max_price
    spans = np.array([[each.span.first - 1, each.span.last] for each in windows if each.span], float)
    # Older windows are thinned out, and a line must not bridge what is missing.
    gaps = 2 * (np.flatnonzero(spans[1:, 0] != spans[:-1, 1]) + 1)
    across = np.insert(spans.ravel(), gaps, np.nan)
    for chance, label in _QUARTILES.items():
        found = np.array([[each.market.best_guess_ppf(chance), *each.market.ppf_band(chance)] for each in windows])
        found[:, 2] = found[:, 2].clip(max=top)
        middle, low, high = np.insert(np.repeat(found, 2, axis=0), gaps, np.nan, axis=0).T
        (line,) = ax.plot(across, middle, label=label, gid=label)
        ax.fill_between(across, low, high, color=line.get_color(), alpha=0.18, linewidth=0)
    changes = [each.span.first - 1 for each in windows if each.span and each.span.change]
    for number, start in enumerate(changes):
        ax.axvline(start, color="0.3", linestyle=":", linewidth=0.8, gid=None if number else "change beyond noise")
    ax.set(xlim=(spans[0, 0], spans[-1, 1]), xlabel="Auctions offered", ylabel=_price_label(result))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))


def _price_label(result: Estimates) -> str:
    return "Price" + f" per {result.rules.price_per:,}" * (result.rules.price_per != 1)
