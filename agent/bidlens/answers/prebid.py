"""Advised reserves as the data that Prebid's floors module fetches."""

import hashlib
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bidlens.answers.advice.caveats import has_evidence
from bidlens.answers.advice.selling import best_reserve
from bidlens.answers.estimates import Estimates
from bidlens.answers.prebid_rules import Schema
from bidlens.answers.uplift import uplift_of
from bidlens.errors import InputError
from bidlens.evidence.rows import POOLED_LABEL

_PER = 1000  # Prebid's floors are per thousand impressions ...
_DECIMALS = 4  # ... and it rounds them up to this many decimals.
_DEAREST_IMPRESSION = 0.5  # A reserve or a usual bid above this is no price for one impression.
_SERVER_RULES = 100  # Prebid Server drops a model group with more ...
_SERVER_BYTES = 98_000  # ... and refuses a file of over 100 KB, of which the rules may take this much.
_RULE_BYTES = 32  # Beside its key: the floor, punctuation and indentation


@dataclass(frozen=True)
class FloorsFile:
    """The file's `data`, and `notes` on what was assumed or left out."""

    data: dict[str, Any]
    notes: list[str]


def prebid_floors(
    result: Estimates,
    fields: Sequence[str] = (),
    currency: str = "USD",
    price_per: int | None = None,
    schema: int = 1,
) -> FloorsFile:
    """A rule for each segment, wildcards for what Prebid looks up beside them, and a default for everything else.

    Args:
        result: A seller's run, or anything else from which a reserve can be advised.
        fields: Prebid's names for the parts of a label, which "|" separates. By default they are told by their looks.
        currency: That of the prices, as three letters.
        price_per: How many impressions a price is for, in place of what the result says.
        schema: 1 for Prebid.js alone; 2 for the `modelGroups` form, within Prebid Server's default limits.

    Raises:
        InputError: If no reserve can be advised, the lowest bid wins, or a label can never match.
    """
    if result.rules.winner != "highest":
        raise InputError("Prebid's floors are for auctions that the highest bid wins, and here the lowest does")
    if not re.fullmatch("[A-Za-z]{3}", currency):
        raise InputError(f"--currency: '{currency}' is not a code of three letters, such as USD")
    if schema not in (1, 2):
        raise InputError(f"--schema: Prebid has the forms 1 and 2, not {schema}")
    default, reserves = _reserves(result)
    layout = Schema.of(list(reserves), fields, server=schema == 2)
    notes = [f"Floors are in {currency.upper()} for a thousand impressions, by {', '.join(layout.fields)}."]
    per = price_per or result.rules.price_per
    if not price_per and per == 1:
        if max(default, *reserves.values(), _usual_best_bid(result)) > _DEAREST_IMPRESSION:
            per = _PER
            notes.append("The prices are too high for single impressions, so they were taken as per thousand.")
            notes.append("If they are not, say so with --price-per.")
        else:
            notes.append("The prices are for single impressions, so they were multiplied by 1,000; see --price-per.")

    floors: dict[str, float] = {}
    for label, reserve in reserves.items():
        floors.setdefault(label.lower(), round(reserve * _PER / per, _DECIMALS))
    if len(floors) < len(reserves):
        notes.append(f"Prebid ignores case, so {len(reserves) - len(floors):,} labels gave way to ones that earn more.")
    kept = _within_server_limits(floors, layout) if layout.server else floors
    if len(kept) < len(floors):
        notes.append(f"Prebid Server's limits leave room for the {len(kept)} of {len(floors):,} labels that earn most.")
    notes += layout.notes(list(kept))
    if result.rules.ties == "us":
        notes.append('In Prebid a bid equal to the floor sells. Set market.ties = "rival" to learn floors that way.')
    if (uplift := uplift_of(result)) and uplift.fallen_back:
        notes.append(
            "Warning: the agent's reserves earned less than the baseline in this run, so it fell back to that."
        )
    return FloorsFile(_data(layout, kept, round(default * _PER / per, _DECIMALS), currency.upper()), notes)


def _reserves(result: Estimates) -> tuple[float, dict[str, float]]:
    """The reserve for unlisted labels, and each label's own, beginning with the one that earns the most in all."""
    parts = dict(result.segments)
    rest = [parts.pop(label) for label in (POOLED_LABEL, "") if label in parts]
    advice = {label: best_reserve(part) for label, part in parts.items() if has_evidence(part)}

    def earnings(label: str) -> tuple[float, int]:
        return parts[label].auctions * (advice[label]["revenue"] or 0.0), parts[label].auctions

    ranked = sorted(advice, key=earnings, reverse=True)
    return best_reserve(rest[0] if rest else result)["reserve"], {label: advice[label]["reserve"] for label in ranked}


def _usual_best_bid(result: Estimates) -> float:
    """A price that the best bid is shown to pass half the time; a reserve may be near zero however dear the bids."""
    return float(result.market.ppf_band(0.5)[0])


def _within_server_limits(floors: dict[str, float], layout: Schema) -> dict[str, float]:
    """The first of the labels that fit, each with all the rules that it needs."""
    kept, rules = {}, {layout.catch_all}
    for label, floor in floors.items():
        more = rules | {*layout.spellings(label), *layout.wildcards(label)}
        if len(more) <= _SERVER_RULES and sum(len(json.dumps(rule)) + _RULE_BYTES for rule in more) <= _SERVER_BYTES:
            kept[label], rules = floor, more
    return kept


def _rules(layout: Schema, floors: dict[str, float], default: float) -> dict[str, float]:
    """A wildcard takes the highest floor that it covers, so that a bid that meets what it was told is not rejected."""
    rules = dict(floors)
    for label, floor in floors.items():
        for spelling in layout.spellings(label):
            rules.setdefault(spelling, floor)
    for label in sorted(floors, key=floors.__getitem__, reverse=True):
        for wildcard in layout.wildcards(label):
            rules.setdefault(wildcard, floors[label])
    rules.setdefault(layout.catch_all, default)  # Its schema asks for at least one rule.
    return rules


def _data(layout: Schema, floors: dict[str, float], default: float, currency: str) -> dict[str, Any]:
    """There is no `skipRate`, since a file's own would override the page's."""
    schema = {"fields": list(layout.fields), "delimiter": layout.delimiter}
    model = {"currency": currency, "schema": schema, "values": _rules(layout, floors, default), "default": default}
    version = {"modelVersion": f"bidlens-{hashlib.sha256(json.dumps(model).encode()).hexdigest()[:10]}"}
    if not layout.server:
        return {"floorProvider": "bidlens", **version, **model}
    groups = [{**version, "modelWeight": 100, **model}]
    return {"floorProvider": "bidlens", "floorsSchemaVersion": 2, "currency": currency, "modelGroups": groups}
