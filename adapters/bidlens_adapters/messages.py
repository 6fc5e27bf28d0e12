"""Auctions, bids and outcomes as JSON items, for every protocol of bidlens's own. A bad item costs only itself."""

import json
import math
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from functools import cache
from typing import Annotated, Any, Literal, TypeAlias, TypeVar, get_args

import msgspec
import numpy as np
from msgspec import Meta, Struct

from bidlens import Auctions, Bids, Fate, Floats, Outcomes, Scenario, number_or_nan

LARGEST_MESSAGE, MOST_ITEMS = 16 * 2**20, 100_000
MOST_FEATURES, _LONGEST_NAME = 64, 200  # As many as the agent takes
ITEMS = Meta(max_length=MOST_ITEMS)
Id = Annotated[str, Meta(min_length=1, max_length=500)]
Amount = Annotated[float, Meta(ge=0)]
# These are decoded as they come and checked later, so that the pass is counted under the reason that fits it.
Number = Annotated[Any, Meta(extra_json_schema={"type": ["number", "null"]})]
Label = Annotated[Any, Meta(extra_json_schema={"type": ["string", "integer", "null"]})]
Feature = Annotated[Any, Meta(extra_json_schema={"type": ["string", "number", "boolean", "null"]})]
Skip: TypeAlias = Callable[[str, str], None]  # As `Desk.skip`
_Drop: TypeAlias = Callable[["Auction", str, str], None]  # Takes an item that is left out, the kind of fault, and why
Message = TypeVar("Message", bound=Struct)
_LABELS = (str, int)
_FATES = {"won": Fate.WON, "lost": Fate.LOST, "void": Fate.VOID}


class Auction(Struct, omit_defaults=True, gc=False):
    """`value` is what a win is worth to the agent, and `floor` the weakest price that the exchange takes.

    In `features`, strings are categories and numbers are quantities. `time` is in Unix seconds, and `baseline` is
    what your present bidder, or floor rule, would have asked.
    """

    id: Id
    features: list[float] | dict[str, Feature] | None = None
    participants: list[str] | None = None
    value: Number = None
    segment: Label = None
    floor: Number = None
    time: Number = None
    baseline: Number = None


class Bid(Struct, gc=False):
    """The agent's price in one auction."""

    auction: Id
    price: Amount


class Outcome(Struct, omit_defaults=True, gc=False):
    """`price` is the winning rival's own bid, and `paid` our charge. A void bid never competed.

    `to_win` is the best rival bid, on a win as well, and `revenue` what a seller's auction fetched.
    """

    auction: Id
    result: Literal["won", "lost", "void"]
    winner: str | int | None = None
    price: float | None = None
    paid: Amount | None = None
    to_win: Number = None
    revenue: Number = None


class Report(Struct):
    """What became of some bids, from the exchange."""

    outcomes: Annotated[list[Outcome], ITEMS]


class BadItem(Struct, omit_defaults=True, gc=False):
    """The `error` in one item. `item` is its place in the message, from 1, where it could not be decoded."""

    error: str
    auction: str | None = None
    item: int | None = None


class TooManyItems(msgspec.DecodeError):
    """A message is well formed, but too long."""


def decode_batch(payload: bytes, kind: type[Message], skip: Skip, bad: list[BadItem] | None = None) -> Message:
    """The message of this `kind` in `payload`, without its malformed items, which go to `skip` and to `bad`.

    Raises:
        msgspec.DecodeError: If it is no such message at all.
    """
    decoder, key, item_kind = _reader(kind)
    try:
        try:
            message: Message = decoder.decode(payload)
            return message
        except msgspec.DecodeError:
            loose = json.loads(payload)  # This also takes NaN and Infinity, which Python writes into JSON.
    except (ValueError, RecursionError) as error:
        raise msgspec.DecodeError(str(error)) from None
    items = loose.get(key) if isinstance(loose, dict) else None
    if not isinstance(items, list) or len(items) > MOST_ITEMS:
        fault = TooManyItems if isinstance(items, list) else msgspec.DecodeError
        raise fault(f"expected an object whose `{key}` is a list of at most {MOST_ITEMS:,} items")
    message = msgspec.convert(loose | {key: []}, kind)
    for place, item in enumerate(items, 1):
        try:
            msgspec.json.encode(item)  # Half of a surrogate pair can be neither stored nor sent back.
            getattr(message, key).append(msgspec.convert(item, item_kind))
        except (msgspec.ValidationError, ValueError, OverflowError, RecursionError) as error:
            skip("malformed", f"item {place} of `{key}`: {error}")
            if bad is not None:
                bad.append(BadItem(str(error)[:300], _id_of(item), place))
    return message


def _id_of(item: Any) -> str | None:
    given = item.get("id", item.get("auction")) if isinstance(item, dict) else None
    return str(given)[:500].encode(errors="replace").decode() if type(given) in (str, int) else None


@cache
def _reader(kind: type[Struct]) -> tuple[msgspec.json.Decoder[Any], str, Any]:
    """The decoder of a `kind` of message, the name of its list of items, and their type."""
    (items,) = (each for each in msgspec.structs.fields(kind) if ITEMS in get_args(each.type))
    return msgspec.json.Decoder(kind, float_hook=float), items.name, get_args(get_args(items.type)[0])[0]


def auctions_of(
    items: list[Auction], scenario: Scenario, reveals: Collection[str], skip: Skip, bad: list[BadItem] | None = None
) -> Auctions:
    """The `items` as a batch. Those that lack what `scenario` and `reveals` need go to `skip` and to `bad` instead."""

    def drop(item: Auction, kind: str, why: str) -> None:
        name(item, why, kind, "passed on auction")

    def name(item: Auction, why: str, kind: str = "malformed", lead: str = "auction") -> None:
        skip(kind, f"{lead} {item.id!r:.60}: {why}")
        if bad is not None:
            bad.append(BadItem(why, item.id))

    listed, announced = scenario.model.kind != "independent", "participants" in reveals
    if any("\0" in each.id for each in items):
        items = _kept(items, lambda each: "\0" not in each.id, drop, "malformed", "its id has a zero byte")
    if announced:
        items = _kept(items, lambda each: each.participants is not None, drop, "incomplete", "it lacks participants")
    if any(each.floor is not None for each in items):
        items = _kept(items, _floor_is_usable, drop, "malformed", "its floor is not a finite number")
    features: Any = None
    if listed:
        items, features = _listed_features(items, drop)
    elif any(each.features for each in items):
        items, features = _named_features(items, drop)
    values = segments = floors = None
    if any(each.value is not None for each in items):
        values = [number_or_nan(scenario.goal.value if each.value is None else each.value) for each in items]
    if any(each.segment is not None for each in items):
        for item in (each for each in items if type(each.segment) not in _LABELS and each.segment is not None):
            name(item, "its segment is neither text nor a whole number, so it counts as having none")
        if any(type(each.segment) in _LABELS for each in items):
            segments = [str(each.segment) if type(each.segment) in _LABELS else "" for each in items]
    if any(each.floor is not None for each in items):
        floors = [number_or_nan(each.floor) for each in items]
    announced = announced or any(each.participants for each in items)  # The agent warns that they are not used.
    return Auctions(
        [each.id for each in items],
        features,
        [each.participants or [] for each in items] if announced else None,
        floors=floors,
        values=values,
        segments=segments,
        times=_optional([each.time for each in items]),
        baselines=_optional([each.baseline for each in items]),
    )


def bids_of(bids: Bids) -> list[Bid]:
    """An item for each of the `bids` that is no pass."""
    return [Bid(id_, price) for id_, price in zip(bids.ids, bids.prices.tolist(), strict=True) if price == price]


def outcomes_of(items: Sequence[Outcome]) -> Outcomes:
    """The `items` as a batch. The agent takes what `exchange.reveals` names, and warns of the rest."""

    def amounts(name: str) -> Floats | None:
        given = [getattr(each, name) for each in items]
        if given.count(None) == len(given):
            return None
        column = np.array([math.nan if each is None else number_or_nan(each) for each in given])
        return np.where(np.isfinite(column), column, np.nan)

    return Outcomes(
        [each.auction for each in items],
        [_FATES[each.result] for each in items],
        [None if each.winner is None else str(each.winner) for each in items],
        amounts("price"),
        amounts("paid"),
        to_win=amounts("to_win"),
        revenue=amounts("revenue"),
    )


def _kept(items: list[Auction], fits: Callable[[Auction], bool], drop: _Drop, kind: str, why: str) -> list[Auction]:
    kept = []
    for each in items:
        kept.append(each) if fits(each) else drop(each, kind, why)
    return kept


def _listed_features(items: list[Auction], drop: _Drop) -> tuple[list[Auction], list[Any]]:
    """For the models that take as many numbers from every auction."""

    def length(item: Auction) -> int:
        return len(item.features) if isinstance(item.features, list) else 0

    usual = max(Counter(map(length, items)).items(), key=lambda entry: (entry[0] > 0, entry[1]), default=(0, 0))[0]
    items = _kept(items, lambda each: length(each) == usual > 0, drop, "incomplete", "it lacks its list of features")
    return items, [each.features for each in items]


def _named_features(items: list[Auction], drop: _Drop) -> tuple[list[Auction], dict[str, list[Any]]]:
    """A column for each name. The agent would refuse the whole batch over one that is unprintable, or one too many."""
    rows = [_by_name(each) for each in items]
    names = list(dict.fromkeys(name for row in rows for name in row))
    if len(names) > MOST_FEATURES or not all(map(_is_name, names)):
        commonest = Counter(name for row in rows if len(row) <= MOST_FEATURES for name in row if _is_name(name))
        allowed = dict(commonest.most_common(MOST_FEATURES)).keys()
        why = f"features may have {MOST_FEATURES} names in all, of 1 to {_LONGEST_NAME} printable characters"
        items = _kept(items, lambda each: _by_name(each).keys() <= allowed, drop, "malformed", why)
        return _named_features(items, drop)
    return items, {name: [row.get(name) for row in rows] for name in names}


def _by_name(item: Auction) -> dict[str, Any]:
    if isinstance(item.features, dict):
        return item.features
    return {f"feature_{place}": number for place, number in enumerate(item.features or (), 1)}


def _is_name(name: str) -> bool:
    return 0 < len(name) <= _LONGEST_NAME and name.isprintable()


def _floor_is_usable(item: Auction) -> bool:
    return not math.isinf(_stated(item.floor, math.inf))


def _stated(given: Any, unreadable: float) -> float:
    """NaN for nothing. What is no number becomes one that is `unreadable` to the agent too, which counts the pass."""
    number = number_or_nan(given)
    return number if number == number or given is None or given != given else unreadable


def _optional(column: list[Any]) -> list[float] | None:
    return None if column.count(None) == len(column) else [_stated(each, -math.inf) for each in column]
