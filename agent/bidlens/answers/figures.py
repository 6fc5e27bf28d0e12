"""Numbers as people read them."""

import math
from collections.abc import Callable, Sequence

from bidlens.answers.estimates import Estimates

UNKNOWN = "–"


def amount(number: float | None) -> str:
    """The `number` as money, with enough digits for small and large sums alike. None and NaN are a dash."""
    if number is None or math.isnan(number):
        return UNKNOWN
    if math.isinf(number):
        return "any amount"
    decimals = 2 if abs(number) >= 1 or not number else 2 - math.floor(math.log10(abs(number)))
    return f"{number:,.{decimals}f}"


def price(result: Estimates, number: float) -> str:
    """The `number` with as many decimals as the `result`'s tick."""
    return f"{number:,.{result.rules.decimals}f}"


def span(result: Estimates, ends: Sequence[float] | None) -> str:
    """The range of the `result`'s prices between these `ends`."""
    return "none" if ends is None else f"{price(result, ends[0])} to {price(result, ends[1])}"


def change(share: float) -> str:
    """A relative gain or loss, given as a `share`. One that rounds to zero has no sign."""
    return f"{share:+.1%}" if round(share, 3) else "0.0%"


def at_most(share: float) -> str:
    """An upper limit on a `share`, rounded up so that it stays one."""
    return f"{math.ceil(1000 * share - 1e-9) / 10:g}%"


def between(ends: Sequence[float | None] | None, show: Callable[[float], str] = amount) -> str:
    """The range between these `ends`, each written by `show`. An end that is None or infinite is open."""
    low, high = (None if end is None or not math.isfinite(end) else show(end) for end in ends or (None, None))
    if low and high:
        return f"{low} to {high}"
    return f"{low} or more" if low else f"at most {high}" if high else "no limits yet"


def earnings_name(result: Estimates) -> str:
    """What the `result`'s earnings are called: a bidder's surplus, or the revenue or savings from a reserve."""
    return "surplus" if not result.rules.selling else "revenue" if result.rules.winner == "highest" else "savings"


def confidence(result: Estimates) -> str:
    """The chance with which the `result`'s bands hold."""
    return f"{100 * (1 - result.target.delta):.12g}%"
