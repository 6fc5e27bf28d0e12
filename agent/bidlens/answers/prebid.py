"""Advised reserves as the data that Prebid's floors module fetches."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bidlens.answers.advice.caveats import has_evidence
from bidlens.answers.advice.selling import best_reserve
from bidlens.answers.estimates import Estimates
from bidlens.auction.settings import suggestion
from bidlens.errors import InputError
from bidlens.evidence.rows import POOLED_LABEL

# The fields that Prebid.js matches without further set-up, and what their values look like. The last fits anything.
_FIELDS = {
    "mediaType": r"banner|video|native|audio",
    "size": r"\d+x\d+",
    "gptSlot": r"/\d+(,\d+)?/.+",
    "domain": r"([\w-]+\.)+[a-z]{2,}",
    "adUnitCode": r".*",
}
_JOINER = "|"  # Between the parts of a label
_DELIMITERS = "|^~;\x1f"  # For a rule of one field, the first that no label holds
_PER = 1000  # Prebid's floors are per thousand impressions ...
_DECIMALS = 4  # ... and it rounds them up to this many decimals.
_DEAREST_IMPRESSION = 0.5  # A reserve or a usual bid above this is no price for one impression.


@dataclass(frozen=True)
class FloorsFile:
    """The file's `data`, and `notes` on what was assumed or left out."""

    data: dict[str, Any]
    notes: list[str]


def prebid_floors(
    result: Estimates, fields: Sequence[str] = (), currency: str = "USD", price_per: int | None = None
) -> FloorsFile:
    """A rule for each segment, and a default for everything else.

    Args:
        result: A seller's run, or anything else from which a reserve can be advised.
        fields: Prebid's names for the parts of a label, which "|" separates. By default they are told by their looks.
        currency: That of the prices, as three letters.
        price_per: How many impressions a price is for, in place of what the result says.

    Raises:
        InputError: If no reserve can be advised, the lowest bid wins, or an argument does not fit the labels.
    """
    if result.rules.winner != "highest":
        raise InputError("Prebid's floors are for auctions that the highest bid wins, and here the lowest does")
    if not re.fullmatch("[A-Za-z]{3}", currency):
        raise InputError(f"--currency: '{currency}' is not a code of three letters, such as USD")
    parts = dict(sorted(result.segments.items(), key=lambda entry: -entry[1].auctions))
    rest = [parts.pop(label) for label in (POOLED_LABEL, "") if label in parts]
    default = best_reserve(rest[0] if rest else result)["reserve"]
    reserves = {label: best_reserve(part)["reserve"] for label, part in parts.items() if has_evidence(part)}
    names = _checked(fields, list(reserves)) if fields else _told_by_looks(list(reserves))
    delimiter = _JOINER if len(names) > 1 else _unused_delimiter(list(reserves))
    notes = [f"Floors are in {currency.upper()} for a thousand impressions, by {', '.join(names)}."]
    per = price_per or result.rules.price_per
    if not price_per and per == 1:
        if max(default, *reserves.values(), _usual_best_bid(result)) > _DEAREST_IMPRESSION:
            per = _PER
            notes.append("The prices are too high for single impressions, so they were taken as per thousand.")
            notes.append("If they are not, say so with --price-per.")
        else:
            notes.append("The prices are for single impressions, so they were multiplied by 1,000; see --price-per.")

    def floor(reserve: float) -> float:
        return round(reserve * _PER / per, _DECIMALS)

    values: dict[str, float] = {}
    for label, reserve in reserves.items():
        values.setdefault(label.lower(), floor(reserve))
    if len(values) < len(reserves):
        notes.append(f"Prebid ignores case, so {len(reserves) - len(values):,} labels gave way to busier ones.")
    values.setdefault(delimiter.join("*" * len(names)), floor(default))  # Its schema asks for at least one rule.
    schema = {"fields": names, "delimiter": delimiter}
    data = {"currency": currency.upper(), "skipRate": 0, "schema": schema, "values": values, "default": floor(default)}
    return FloorsFile(data, notes)


def _usual_best_bid(result: Estimates) -> float:
    """A price that the best bid is shown to pass half the time; a reserve may be near zero however dear the bids."""
    return float(result.market.ppf_band(0.5)[0])


def _checked(fields: Sequence[str], labels: list[str]) -> list[str]:
    known = {name.lower(): name for name in _FIELDS}
    for name in (name for name in fields if name.lower() not in known):
        raise InputError(f"--fields: Prebid has no field '{name}'; {suggestion(name, list(_FIELDS))}")
    names = [known[name.lower()] for name in fields]
    if len(set(names)) < len(names):
        raise InputError("--fields: names a field twice")
    for label in (label for label in labels if len(names) > 1 and label.count(_JOINER) + 1 != len(names)):
        raise InputError(f"--fields: names {len(names)} fields, but the label '{label}' has {label.count(_JOINER) + 1}")
    return names


def _told_by_looks(labels: list[str]) -> list[str]:
    """A field for each part of the labels, or `adUnitCode` for the whole if the parts cannot be told apart."""
    split = [label.lower().split(_JOINER) for label in labels]
    if len({len(parts) for parts in split}) != 1:
        return ["adUnitCode"]
    names = [
        next(
            name for name, looks in _FIELDS.items() if all(re.fullmatch(rf"\*|{looks}", each, re.S) for each in column)
        )
        for column in zip(*split, strict=True)
    ]
    return names if len(set(names)) == len(names) else ["adUnitCode"]


def _unused_delimiter(labels: list[str]) -> str:
    for delimiter in _DELIMITERS:
        if not any(delimiter in label for label in labels):
            return delimiter
    raise InputError("the labels hold every character that could separate Prebid's fields; rename the segments")
