"""The forms in which a scenario describes a distribution."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from bidlens import Floats, InputError, TableOptions, read_table, suggestion, validated

_DEEPEST_MIXTURE = 8
_KNOTS = 4096  # Of each part, when a mixture's curve is inverted: the result is off by under one in this many


@dataclass(frozen=True)
class Law:
    """A distribution.

    Attributes:
        draw: Gives so many numbers from a generator.
        cdf: P(X <= x) at each x.
        quantile: The inverse of `cdf`, between 0 and 1.
        has_masses: Whether two draws can tie.
    """

    draw: Callable[[np.random.Generator, int], Floats]
    cdf: Callable[[Floats], Floats]
    quantile: Callable[[Floats], Floats]
    has_masses: bool


def law_of(table: Any, key: str, folder: Path, depth: int = 0) -> Law:
    """The distribution that a scenario describes.

    Args:
        table: The TOML table, with one of dist, mixture, prices or table.
        key: Its place in the scenario, for messages.
        folder: Where a relative path starts.
        depth: How many mixtures lie around it.

    Raises:
        InputError: If the table describes no distribution.
    """
    forms = [form for form in ("dist", "mixture", "prices", "table") if isinstance(table, dict) and form in table]
    if len(forms) != 1:
        raise InputError(f'{key}: needs exactly one of dist, mixture, prices or table, as in {{ dist = "uniform" }}')
    if forms == ["dist"]:
        return _scipy_law(table, key)
    allowed = {
        "mixture": ["mixture"],
        "prices": ["prices", "weights"],
        "table": ["table", "bidder", *TableOptions.model_fields],
    }[forms[0]]
    _check_keys(table, allowed, key)
    if forms == ["prices"]:
        return _discrete(table["prices"], table.get("weights"), key)
    if forms == ["table"]:
        return _from_table(table, key, folder)
    return _mixture(table["mixture"], f"{key}.mixture", folder, depth)


def _check_keys(table: dict[str, Any], allowed: list[str], key: str) -> None:
    for name in table.keys() - set(allowed):
        raise InputError(f"{key}.{name}: unknown key; {suggestion(name, allowed)}")


def _scipy_law(table: dict[str, Any], key: str) -> Law:
    name = str(table["dist"]).lower()
    family = getattr(stats, name, None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        known = [
            each for each in dir(stats) if isinstance(getattr(stats, each), stats.rv_continuous | stats.rv_discrete)
        ]
        raise InputError(f"{key}.dist: scipy.stats has no distribution '{name}'; {suggestion(name, known)}")
    shapes = family.shapes.replace(",", " ").split() if family.shapes else []
    discrete = isinstance(family, stats.rv_discrete)
    _check_keys(table, ["dist", *shapes, "loc", *([] if discrete else ["scale"])], key)
    for shape in shapes:
        if shape not in table:
            raise InputError(f"{key}.{shape}: is missing; {name} needs {', '.join(shapes)}")
    numbers = {word: _numbers([value], f"{key}.{word}")[0] for word, value in table.items() if word != "dist"}
    frozen = family(
        **{word: int(value) if discrete and value == int(value) else value for word, value in numbers.items()}
    )
    if np.isnan(frozen.support()).any():
        raise InputError(f"{key}: these values are not allowed for {name}; see scipy.stats.{name}")
    return Law(lambda random, count: frozen.rvs(count, random_state=random), frozen.cdf, frozen.ppf, discrete)


def _numbers(values: Any, key: str) -> Floats:
    if isinstance(values, np.ndarray):
        return values
    if not isinstance(values, list) or not values:
        raise InputError(f"{key}: should be a list of numbers")
    for value in values:
        if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
            raise InputError(f"{key}: {value!r:.40} is not a finite number")
    return np.array(values, float)


def _shares(weights: Any, key: str) -> Floats:
    weights = _numbers(weights, key)
    if weights.min() < 0 or weights.sum() <= 0:
        raise InputError(f"{key}: weights must not be negative, and at least one must be positive")
    return np.asarray(weights / weights.sum())


def _discrete(prices: Any, weights: Any, key: str) -> Law:
    prices = _numbers(prices, f"{key}.prices")
    shares = _shares(np.ones(len(prices)) if weights is None else weights, f"{key}.weights")
    if len(shares) != len(prices):
        raise InputError(f"{key}.weights: has {len(shares)} entries for {len(prices)} prices")
    order = np.lexsort((shares, prices))
    prices, passed = prices[order], np.append(0, np.cumsum(shares[order]))

    def quantile(ranks: Floats) -> Floats:
        return np.asarray(prices[np.searchsorted(passed[1:-1], ranks, "right")])

    return Law(
        lambda random, count: quantile(random.random(count)),
        lambda at: passed[np.searchsorted(prices, at, "right")],
        quantile,
        has_masses=True,
    )


@lru_cache(maxsize=4)
def _read(path: Path, version: int | None, named: bool, options: TableOptions) -> Any:
    """Bidders often share one table."""
    return read_table(path, names=["bidder"] * named, prices=["price"], numbers=["count"], options=options)


def _from_table(table: dict[str, Any], key: str, folder: Path) -> Law:
    path, bidder = folder / str(table["table"]), table.get("bidder")
    options = validated(TableOptions, {word: table[word] for word in table.keys() & TableOptions.model_fields}, key)
    try:
        rows = _read(path, path.stat().st_mtime_ns if path.is_file() else None, bidder is not None, options)
    except InputError as error:
        raise InputError(f"{key}.table: {error}") from None
    chosen = np.ones(len(rows["price"]), bool) if bidder is None else rows["bidder"] == str(bidder)
    if not chosen.any():
        known = ", ".join(sorted(set(rows.get("bidder", ())))[:20]) or "no rows"
        raise InputError(f"{key}.bidder: {path} has nothing for '{bidder}'; it has {known}")
    return _discrete(rows["price"][chosen], rows["count"][chosen], key)


def _mixture(parts: Any, key: str, folder: Path, depth: int) -> Law:
    if depth >= _DEEPEST_MIXTURE:
        raise InputError(f"{key}: mixtures may be nested at most {_DEEPEST_MIXTURE} deep")
    if not isinstance(parts, list) or not parts or not all(isinstance(part, dict) for part in parts):
        raise InputError(f'{key}: should be a list of tables, such as {{ weight = 0.7, dist = "norm" }}')
    shares = _shares([part.get("weight", 1) for part in parts], f"{key}.weight")
    laws = [
        law_of({word: value for word, value in part.items() if word != "weight"}, f"{key}[{number}]", folder, depth + 1)
        for number, part in enumerate(parts, 1)
    ]

    def draw(random: np.random.Generator, count: int) -> Floats:
        sizes = random.multinomial(count, shares)
        return random.permutation(
            np.concatenate([law.draw(random, size) for law, size in zip(laws, sizes, strict=True)])
        )

    def cdf(at: Floats) -> Floats:
        return np.asarray(sum(share * law.cdf(at) for share, law in zip(shares, laws, strict=True)))

    @cache
    def knots() -> tuple[Floats, Floats]:
        ranks = np.linspace(1e-9, 1 - 1e-9, _KNOTS)
        prices = np.unique([law.quantile(ranks) for law in laws]).astype(float)
        prices = np.union1d(prices, np.nextafter(prices, -np.inf))  # Both ends of any point mass's step
        return cdf(prices), prices

    return Law(draw, cdf, lambda ranks: np.interp(ranks, *knots()), any(law.has_masses for law in laws))


def positive_law(table: object, key: str, folder: Path) -> Law:
    """As `law_of`, for a factor on bids."""
    law = law_of(table, key, folder)
    if law.cdf(np.zeros(1))[0] > 0:
        raise InputError(f'{key}: multiplies bids, so it must stay above 0, as {{ dist = "lognorm", s = 0.5 }} does')
    return law
