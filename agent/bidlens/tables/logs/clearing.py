"""Telling a log's winning bid, which losses show, from the second price that our wins show."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bidlens.basics.arrays import Bools
from bidlens.tables.logs import headers
from bidlens.tables.logs.roles import Roles
from bidlens.tables.logs.sample import Sample
from bidlens.tables.sheets import plain


def settle_prices(roles: Roles, sample: Sample, market: Mapping[str, Any], buying: bool) -> list[str]:
    """Give a log's price columns the roles `price`, `paid` or none, and return a sentence for each guess.

    Args:
        roles: The log's roles so far, with the outcome's.
        sample: Some of its rows.
        market: The market's keys that the user has set.
        buying: Whether what we paid on a win could be used.
    """
    payment, option = market.get("payment"), roles.options.option
    clearing = payment == "second-price" and roles.is_named("price", ["price"]) and not roles.given("price")
    price, paid, notes = roles.places.get("price"), None, []
    if buying and payment in (None, "second-price") and "to_win" not in roles:
        paid = roles.peek("paid", headers.PAID)
        if paid is None and "paid" not in roles.options.columns:
            paid = price
        stated = roles.given("paid") or clearing or (payment and paid != price)
        if paid is not None and not stated and not _is_second_price(roles, sample, paid, market):
            paid = None
    if clearing:
        use = "used only on our wins" if paid == price else "not used"
        notes.append(
            f"In a second-price auction the price column is taken for a clearing price, and {use}. "
            f"If it is the winning bid, say {option('column', 'price=' + roles.heading('price'))}."
        )
    if price is not None and (clearing or paid == price):
        roles.places["clearing"] = roles.places.pop("price")  # So that it is not taken for a feature either
    if paid is not None:
        roles.places["paid"] = paid
        roles.pick("floor", headers.FLOOR)
        if payment is None and not roles.given("paid"):
            other = option("market.payment", "first-price")
            if "result" not in roles and "winner" not in roles:  # It is then the only sign of who won.
                other += " " + option("column", f"to_win={roles.heading('paid')}")
            notes.append(
                f"'{roles.heading('paid')}' is given only where we won, and is under our bid, so it was read as a "
                f"second price: the best rival bid. If we paid our own bid, use {other}."
            )
    return notes


def sampled_wins(roles: Roles, sample: Sample) -> Bools | None:
    """Whether we won each row of the `sample`; None if no column with one of the `roles` says."""
    role = next((role for role in ("result", "winner") if role in roles), None)
    if role is None:
        return None
    ours = headers.YES if role == "result" else ("", *map(plain, roles.options.us or headers.OUR_NAMES))
    cells = sample.texts(roles.places[role])
    winning = {cell for cell in set(cells) if plain(cell) in ours}
    return np.array([cell in winning for cell in cells], bool)


def _is_second_price(roles: Roles, sample: Sample, place: int, market: Mapping[str, Any]) -> bool:
    """Whether a column has prices only on our wins, and mostly weaker ones than we bid."""
    direction = -1 if market.get("winner") == "lowest" else 1
    margins = direction * (sample.numbers(roles.places["bid"]) - sample.numbers(place))
    shown, won = sample.numbers(place) > 0, sampled_wins(roles, sample)
    lost = margins < 0 if won is None else ~won
    return bool(shown.any() and not (shown & lost).any() and (margins[shown] > 0).mean() > 0.5)
