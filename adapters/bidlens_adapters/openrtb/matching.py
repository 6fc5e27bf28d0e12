"""Which of our creatives a request allows, and on which deal."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from bidlens_adapters.openrtb.creatives import Creative
from bidlens_adapters.openrtb.fields import Declined, Json, number, objects, texts
from bidlens_adapters.openrtb.native import NativeRequest
from bidlens_adapters.openrtb.settings import OpenRtbSettings

FIRST_PRICE, SECOND_PRICE, FIXED_PRICE = 1, 2, 3  # Values of `at`
_BANNER_TYPES = {"3": "<script", "4": "<iframe"}  # Those of `btype` that markup gives away
_LINEAR = 1


@dataclass(slots=True)
class Match:
    """A creative, its own fields in a bid, and the terms: the `deal` if any, the type of auction, and the floor."""

    creative: Creative
    markup: Json
    deal: str | int | None
    at: float
    floor: float


class Matcher:
    """Every method raises `Declined`, with the reason, where no creative or deal is left.

    Args:
        settings: The adapter's keys.
    """

    def __init__(self, settings: OpenRtbSettings) -> None:
        self._creatives, self._deals = settings.all_creatives, settings.deals
        self._currency, self._seat = settings.currency.casefold(), texts(settings.seat or None)
        self._types = (FIRST_PRICE, SECOND_PRICE) if settings.filter.at is None else (settings.filter.at,)
        self._sizes = {tuple(map(int, size.split("x"))) for size in settings.filter.size}

    def allowed(self, body: Json) -> list[Creative]:
        """The creatives that the request `body` as a whole allows."""
        creatives = self._creatives
        if "cur" in body and (currencies := texts(body["cur"])) and self._currency not in currencies:
            raise Declined("currency")
        if ("wseat" in body and not self._seated(body)) or ("bseat" in body and texts(body["bseat"]) & self._seat):
            raise Declined("seat")
        if "badv" in body and (blocked := texts(body["badv"])):
            creatives = _some(creatives, lambda each: not each.domains & blocked, "blocked advertiser")
        if "bapp" in body and (apps := texts(body["bapp"])):
            creatives = _some(creatives, lambda each: each.bundle.casefold() not in apps, "blocked advertiser")
        if "bcat" in body or "acat" in body:
            lists = texts(body.get("bcat")), texts(body.get("acat")), number(body.get("cattax"), 1)
            creatives = _some(creatives, lambda each: _in_category(each, *lists), "blocked category")
        if "wlang" in body and (languages := texts(body["wlang"])):
            creatives = _some(creatives, lambda each: each.language.casefold() in {"", *languages}, "language")
        return creatives

    def match(self, imp: Json, creatives: list[Creative], at: float) -> Match:
        """The first of the `creatives` that `imp` takes, in a request whose type of auction is `at`.

        A deal that the user has named comes before the open auction, and of several deals the cheapest is taken.
        """
        if "secure" in imp and number(imp["secure"] or None, 0):
            creatives = _some(creatives, lambda each: each.secure, "secure")
        if not isinstance(pmp := imp.get("pmp"), dict):
            return self._on_terms(imp, None, creatives, at)
        private, matches, why = number(pmp.get("private_auction"), 0), [], Declined("deals only")
        for deal in objects(pmp.get("deals")):
            named = self._deals is not None and str(deal.get("id")) in self._deals
            if type(deal.get("id")) in (str, int) and (named or (private and self._deals is None)):
                try:
                    matches.append(self._on_terms(imp, deal, creatives, number(deal.get("at"), at)))
                except Declined as refusal:
                    why = refusal
        if private and not matches:
            raise why
        return min(matches, key=lambda each: each.floor) if matches else self._on_terms(imp, None, creatives, at)

    def _seated(self, terms: Json) -> bool:
        return not (seats := texts(terms.get("wseat"))) or bool(seats & self._seat)

    def _on_terms(self, imp: Json, deal: Json | None, creatives: list[Creative], at: float) -> Match:
        if at not in self._types and not (deal and at == FIXED_PRICE):
            raise Declined("auction type")
        if deal and not self._seated(deal):
            raise Declined("seat")
        if deal and (wanted := texts(deal.get("wadomain"))):
            creatives = _some(creatives, lambda each: bool(each.domains & wanted), "blocked advertiser")
        creative, markup = self._first_fit(imp, creatives)
        terms = deal or imp
        floor = number(terms.get("bidfloor"), 0)
        if creative.dur and at != FIXED_PRICE:
            floor = max(floor, _floor_by_length(deal or imp[creative.mtype], creative.dur))
        if floor > 0 and str(terms.get("bidfloorcur") or "USD").casefold() != self._currency:
            raise Declined("floor currency")  # A deal does not inherit the impression's.
        if at == FIXED_PRICE and floor <= 0:
            raise Declined("fixed price")
        return Match(creative, markup, deal["id"] if deal else None, at, floor)

    def _first_fit(self, imp: Json, creatives: list[Creative]) -> tuple[Creative, Json]:
        """The reason for a pass is that of the first creative whose type is on offer, and a size only if all are."""
        why = "media type"
        slots: dict[str, _Slot] = {}
        for creative in creatives:
            if type(offer := imp.get(creative.mtype)) is dict:
                try:
                    slot = slots.get(creative.mtype) or slots.setdefault(creative.mtype, _Slot(offer))
                    markup = slot.markup(creative)
                    if not self._sizes or self._sizes & slot.sizes:
                        return creative, markup
                    raise Declined("filter")
                except Declined as refusal:
                    why = str(refusal) if why in ("media type", "size") else why
        raise Declined(why)


class _Slot:
    """An impression's `offer` of one type of media, read once for all creatives."""

    __slots__ = ("_native", "_offer", "sizes")

    def __init__(self, offer: Json) -> None:
        self._offer = offer
        self._native: NativeRequest | None = None
        self.sizes = {_size(offer)}
        if "format" in offer:
            self.sizes.update(map(_size, objects(offer["format"])))
        self.sizes.discard((0, 0))

    def markup(self, creative: Creative) -> Json:
        offer = self._offer
        if creative.mtype == "banner" and self.sizes and (creative.w, creative.h) not in self.sizes:
            raise Declined("size")
        if creative.attr and texts(offer.get("battr")) & texts(creative.attr):
            raise Declined("blocked attribute")
        if creative.apis and not texts(creative.apis) <= texts(offer.get("api")):
            raise Declined("player")
        if "btype" in offer and any(_BANNER_TYPES.get(n, "\0") in creative.adm.lower() for n in texts(offer["btype"])):
            raise Declined("blocked attribute")
        if creative.dur:
            _check_player(offer, creative)
            if creative.mtype == "video" and not creative.w and len(self.sizes) == 1:  # It scales to the player.
                return creative.markup | dict(zip("wh", map(int, *self.sizes), strict=True))
        elif creative.mtype == "native":
            self._native = self._native or NativeRequest(offer)
            if not (adm := self._native.markup(creative)):
                raise Declined("native assets")
            return creative.markup | {"adm": adm}
        return creative.markup


def _size(shape: Json) -> tuple[float, float]:
    width, height = shape.get("w"), shape.get("h")
    return (width, height) if type(width) is int and type(height) is int else (number(width, 0), number(height, 0))


def _check_player(offer: Json, creative: Creative) -> None:
    protocols = texts(offer.get("protocols")) | texts(offer.get("protocol"))
    if (
        not texts(offer.get("mimes")) & texts(creative.mimes)
        or (protocols and str(creative.vast_protocol) not in protocols)
        or (number(offer.get("linearity"), 0) or _LINEAR) != _LINEAR
    ):
        raise Declined("player")
    longest = min(number(offer.get(key), 0) or math.inf for key in ("maxduration", "poddur"))
    exact = texts(offer.get("rqddurs"))
    if not number(offer.get("minduration"), 0) <= creative.dur <= longest or (exact and str(creative.dur) not in exact):
        raise Declined("duration")


def _floor_by_length(terms: Json, seconds: int) -> float:
    floors = [
        number(each.get("bidfloor"), 0)
        for each in objects(terms.get("durfloors"))
        if number(each.get("mindur"), 0) <= seconds <= number(each.get("maxdur"), math.inf)
    ]
    return max([seconds * number(terms.get("mincpmpersec"), 0), *floors])


def _in_category(creative: Creative, barred: frozenset[str], allowed: frozenset[str], taxonomy: float) -> bool:
    """Codes of two taxonomies cannot be compared, and a creative without categories is in none that is allowed."""
    if not creative.cat or not (barred or allowed):
        return not allowed
    fits = (not family & barred and bool(family & allowed or not allowed) for family in creative.categories)
    return taxonomy == creative.cattax and all(fits)


def _some(creatives: list[Creative], fits: Callable[[Creative], bool], otherwise: str) -> list[Creative]:
    if not (kept := [each for each in creatives if fits(each)]):
        raise Declined(otherwise)
    return kept
