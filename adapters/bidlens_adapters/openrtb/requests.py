"""From a bid request's bytes to the impressions that we may bid on."""

import math
import zlib
from dataclasses import dataclass
from typing import Any

import msgspec

from bidlens_adapters.openrtb.settings import OpenRtbSettings

LARGEST_BODY, MOST_IMPRESSIONS, LONGEST_ID = 2**20, 1000, 240
_USUAL_TMAX = 1000.0
_LEAST_BID = 1e-9  # Exchanges read a price of 0 as no bid.


class Unusable(Exception):
    """A body that gets this HTTP status and no answer."""

    def __init__(self, status: int, why: str) -> None:
        super().__init__(why)
        self.status = status


class _Declined(Exception):
    """Its message is a short reason, used as a metric's label."""


@dataclass(slots=True)
class Impression:
    id: Any
    key: str
    floor: float
    multiplier: float
    features: list[float]


@dataclass(slots=True)
class Request:
    id: Any
    first_price: bool
    tmax: float
    impressions: list[Impression]
    declined: list[str]


def auction_key(request_id: Any, impression_id: Any = None) -> str:
    """A request with one impression is known by its own id."""
    return str(request_id) if impression_id is None else f"{request_id}\x1f{impression_id}"


def decoded(body: bytes, encoding: str) -> Any:
    try:
        if encoding.lower() in ("gzip", "x-gzip"):
            inflater = zlib.decompressobj(zlib.MAX_WBITS | 16)
            body = inflater.decompress(body, LARGEST_BODY + 1)
            if len(body) > LARGEST_BODY:
                raise Unusable(413, f"unpacks to over {LARGEST_BODY:,} bytes")
        elif encoding.lower() not in ("", "identity"):
            raise Unusable(415, "only gzip is understood")
        return msgspec.json.decode(body.removeprefix(b"\xef\xbb\xbf"))
    except (zlib.error, msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise Unusable(400, str(error)) from None


def read_request(body: Any, settings: OpenRtbSettings) -> Request:
    """A field that we do not use may hold anything. One that we use and cannot read means no bid."""
    imps = body.get("imp") if isinstance(body, dict) else None
    if (
        not isinstance(imps, list)
        or not imps
        or not all(isinstance(each, dict) and is_id(each.get("id")) for each in (body, *imps))
    ):
        raise Unusable(400, f"a request needs an id and impressions with ids, of at most {LONGEST_ID} characters")
    if len(imps) > MOST_IMPRESSIONS:
        raise Unusable(413, f"over {MOST_IMPRESSIONS:,} impressions")
    request = Request(body["id"], False, _USUAL_TMAX, [], [])
    try:
        request.tmax = _number(body.get("tmax"), 0) or _USUAL_TMAX
        request.first_price = _check_request(body, settings)
    except _Declined as why:
        request.declined.append(str(why))
        return request
    for imp in imps:
        try:
            key = auction_key(body["id"], imp["id"] if len(imps) > 1 else None)
            request.impressions.append(_impression(body, imp, key, settings))
        except _Declined as why:
            request.declined.append(str(why))
    return request


def is_id(value: Any) -> bool:
    return type(value) in (str, int) and 0 < len(str(value)) <= LONGEST_ID and "\0" not in str(value)


def _check_request(body: dict[str, Any], settings: OpenRtbSettings) -> bool:
    creative, wanted, rule = settings.creative, settings.filter, _number(body.get("at"), 2)
    _require(not _number(body.get("test"), 0), "test")
    _require(rule in (1, 2) and wanted.at in (None, rule), "auction type")
    _require(_allows(_texts(body.get("cur")), [settings.currency]), "currency")
    seat = [settings.seat] if settings.seat else []
    _require(
        _allows(_texts(body.get("wseat")), seat) and not _texts(body.get("bseat")) & {each.casefold() for each in seat},
        "seat",
    )
    blocked = _texts(body.get("badv"))
    _require(
        not any(f".{domain.casefold()}".endswith(f".{each}") for domain in creative.adomain for each in blocked),
        "blocked advertiser",
    )
    if creative.cat:
        families = [{each.casefold(), each.casefold().partition("-")[0]} for each in creative.cat]
        barred, allowed = _texts(body.get("bcat")), _texts(body.get("acat"))
        _require(
            not any(family & barred or (allowed and not family & allowed) for family in families), "blocked category"
        )
    if wanted.site:
        places = [_at(body, f"{kind}.{key}") for kind in ("site", "app", "dooh") for key in ("id", "domain", "bundle")]
        _require(_allows(_texts(wanted.site), places), "filter")
    _require(not wanted.country or _allows(_texts(wanted.country), [_at(body, "device.geo.country")]), "filter")
    return rule == 1


def _impression(body: dict[str, Any], imp: dict[str, Any], key: str, settings: OpenRtbSettings) -> Impression:
    creative, wanted, banner = settings.creative, settings.filter, imp.get("banner")
    if not isinstance(banner, dict):
        raise _Declined("not a banner")
    _require(not _number(_at(imp, "pmp.private_auction"), 0), "deals only")
    formats = banner.get("format")
    shapes = [each for each in (banner, *(formats if isinstance(formats, list) else ())) if isinstance(each, dict)]
    sizes = {f"{_number(each.get('w'), 0):g}x{_number(each.get('h'), 0):g}" for each in shapes} - {"0x0"}
    _require(not sizes or f"{creative.w}x{creative.h}" in sizes, "size")
    _require(_allows(_texts(wanted.size), sizes) and _allows(_texts(wanted.placement), [imp.get("tagid")]), "filter")
    _require(not creative.attr or not _texts(banner.get("battr")) & _texts(creative.attr), "blocked attribute")
    _require("http://" not in creative.adm or not _number(imp.get("secure"), 0), "secure")
    floor, multiplier = _number(imp.get("bidfloor"), 0), _number(_at(imp, "qty.multiplier"), 1)
    _require(floor <= 0 or str(imp.get("bidfloorcur") or "USD").upper() == settings.currency.upper(), "floor currency")
    _require(multiplier > 0, "unreadable")
    return Impression(
        imp["id"],
        key,
        max(floor, _LEAST_BID),
        multiplier,
        [_feature({**body, "imp": imp}, path) for path in settings.features],
    )


def _feature(source: dict[str, Any], rule: str) -> float:
    """A path gives its number; `path=text` gives 1 or 0."""
    path, equals, text = rule.partition("=")
    value = _at(source, path)
    if equals:
        return float(text.casefold() in _texts(value))
    number = _number(value, math.nan)
    _require(abs(number) < 1e15, "missing feature")
    return number


def _require(condition: bool, otherwise: str) -> None:
    if not condition:
        raise _Declined(otherwise)


def _at(value: Any, path: str) -> Any:
    for step in path.split("."):
        if isinstance(value, list) and step.isdecimal() and int(step) < len(value):
            value = value[int(step)]
        else:
            value = value.get(step) if isinstance(value, dict) else None
    return value


def _number(value: Any, default: float) -> float:
    if value is None:
        return default
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        raise _Declined("unreadable") from None
    _require(math.isfinite(number), "unreadable")
    return number


def _texts(value: Any) -> set[str]:
    return (
        set() if value is None else {str(each).casefold() for each in (value if isinstance(value, list) else [value])}
    )


def _allows(allowed: set[str], values: Any) -> bool:
    return not allowed or any(str(each).casefold() in allowed for each in values if each is not None)
