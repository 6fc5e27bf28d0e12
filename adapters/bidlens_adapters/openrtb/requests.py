"""From a bid request to the impressions that we may bid on."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from bidlens import Scenario, number_or_nan
from bidlens_adapters.messages import Skip
from bidlens_adapters.openrtb.bodies import LONGEST_ID, is_id
from bidlens_adapters.openrtb.creatives import Creative
from bidlens_adapters.openrtb.features import USUAL, FeatureReader, Segmenter
from bidlens_adapters.openrtb.fields import Declined, Json, at, number, texts
from bidlens_adapters.openrtb.matching import FIXED_PRICE, SECOND_PRICE, Match, Matcher
from bidlens_adapters.openrtb.settings import OpenRtbSettings
from bidlens_adapters.openrtb.values import Valuer
from bidlens_adapters.web.bodies import Unusable

MOST_IMPRESSIONS = 1000
_USUAL_TMAX = 1000.0  # Milliseconds, where a request states none
_PLACES = [[kind, key] for kind in ("site", "app", "dooh") for key in ("id", "domain", "bundle")]


@dataclass(slots=True)
class Impression:
    """One impression that we may bid on. `key` is its auction's id, and NaN is an amount that it lacks."""

    id: str | int
    key: str
    match: Match
    multiplier: float
    billing_window: float
    features: Any
    segment: str
    value: float
    baseline: float


@dataclass(slots=True)
class Request:
    """A bid request, with `tmax` in milliseconds."""

    id: str | int
    tmax: float
    impressions: list[Impression]


def auction_key(request_id: str | int, impression_id: str | int | None = None) -> str:
    """An auction's id: the `request_id`, with the `impression_id` only where the request has several impressions."""
    return str(request_id) if impression_id is None else f"{request_id}\x1f{impression_id}"


class RequestReader:
    """A field that we do not use may hold anything. One that we use and cannot read means no bid.

    Args:
        settings: The adapter's keys.
        scenario: Its goal and model say what is read.

    Raises:
        InputError: If a user's function cannot be loaded.
    """

    def __init__(self, settings: OpenRtbSettings, scenario: Scenario) -> None:
        self._earning, self._matcher = scenario.goal.kind == "surplus", Matcher(settings)
        wanted = settings.filter
        self._sites, self._placements, self._countries = map(texts, (wanted.site, wanted.placement, wanted.country))
        rules = USUAL if settings.features is None and self._earning else settings.features or ()
        features = FeatureReader(rules)
        self._features = None if not rules else features.named if self._earning else features.listed
        self._segmenter = Segmenter(settings.segments) if settings.segments else None
        self._values = None if settings.values is None else Valuer("value", settings.values, scenario.goal.value)
        self._baselines = None if settings.baselines is None else Valuer("baseline", settings.baselines, None)
        self._billing_window = math.nan if settings.billing_window is None else settings.billing_window

    def read(self, body: Any, skip: Skip) -> Request:
        """The request in the decoded `body`, with only the impressions that suit us; `skip` counts the others.

        Raises:
            Unusable: If it lacks ids, or has too many impressions.
        """
        imps = body.get("imp") if type(body) is dict else None
        if type(imps) is not list or not imps or not is_id(body.get("id")) or not all(map(_has_id, imps)):
            raise Unusable(400, f"a request needs an id and impressions with ids, of at most {LONGEST_ID} characters")
        if len(imps) > MOST_IMPRESSIONS:
            raise Unusable(413, f"over {MOST_IMPRESSIONS:,} impressions")
        request = Request(body["id"], _USUAL_TMAX, [])
        try:
            request.tmax, rule = number(body.get("tmax"), 0) or _USUAL_TMAX, number(body.get("at"), SECOND_PRICE)
            self._check_traffic(body)
            creatives = self._matcher.allowed(body)
        except Declined as why:
            skip(str(why), f"request {request.id}")
            return request
        for imp in imps:
            try:
                key = auction_key(request.id, imp["id"] if len(imps) > 1 else None)
                request.impressions.append(self._impression(body, imp, key, creatives, rule, skip))
            except Declined as why:
                skip(str(why), f"request {request.id}")
        return request

    def _check_traffic(self, body: Json) -> None:
        if "test" in body and number(body["test"], 0):
            raise Declined("test")
        if self._sites and not _any_in(self._sites, (at(body, path) for path in _PLACES)):
            raise Declined("filter")
        if self._countries and not _any_in(self._countries, [at(body, ["device", "geo", "country"])]):
            raise Declined("filter")

    def _impression(
        self, body: Json, imp: Json, key: str, creatives: list[Creative], rule: float, skip: Skip
    ) -> Impression:
        if self._placements and not _any_in(self._placements, [imp.get("tagid")]):
            raise Declined("filter")
        match = self._matcher.match(imp, creatives, rule)
        if match.at == FIXED_PRICE and not self._earning:  # It would cost money, and say nothing of rivals.
            raise Declined("fixed price")
        multiplier = number(at(imp["qty"], ["multiplier"]), 1) if "qty" in imp else 1.0
        if multiplier <= 0:
            raise Declined("unreadable")
        expiry = number_or_nan(imp["exp"]) if "exp" in imp else 0
        segment = self._segmenter.segment(body, imp, match) if self._segmenter else ""
        return Impression(
            imp["id"],
            key,
            match,
            multiplier,
            expiry if expiry > 0 else self._billing_window,
            self._features(body, imp, match) if self._features else None,
            segment,
            self._values.value(body, imp, segment, skip) if self._values else math.nan,
            self._baselines.value(body, imp, segment, skip) if self._baselines else math.nan,
        )


def _has_id(entry: Any) -> bool:
    return type(entry) is dict and is_id(entry.get("id"))


def _any_in(allowed: frozenset[str], values: Iterable[Any]) -> bool:
    return any(str(each).casefold() in allowed for each in values if each is not None)
