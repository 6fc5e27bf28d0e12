"""What bidlens.js sends. Anyone can send the same, so every field is bounded."""

from typing import Annotated

from msgspec import Meta, Struct

from bidlens_adapters.messages import ITEMS

LARGEST_BODY = 2**16  # Bytes; browsers allow no more in a request that outlives its page.
Id = Annotated[str, Meta(pattern=r"^[\w-]{8,64}\Z")]
Word = Annotated[str, Meta(max_length=64)]
Price = Annotated[float, Meta(ge=0, le=1e15)]


class SeenBid(Struct):
    """A bid per thousand, as the floors module saw it, and whether that `rejected` it."""

    cpm: Price
    currency: Word = "USD"
    rejected: bool = False
    deal: bool = False


class AuctionEvent(Struct, tag="auction", rename="camel"):
    """One ad unit in one auction: the `file` and `group` that set its floor, and the page's own least floor."""

    id: Id
    file: Word
    group: Word
    slot: dict[str, str | None]
    floor_min: Price | None = None
    bids: Annotated[list[SeenBid], Meta(max_length=100)] = []


class RenderEvent(Struct, tag="render"):
    """The ad server has let a bid of that auction show its ad."""

    id: Id
    cpm: Price
    currency: Word = "USD"


class Events(Struct):
    """The body of `POST /prebid/events`."""

    events: Annotated[list[AuctionEvent | RenderEvent], ITEMS]
