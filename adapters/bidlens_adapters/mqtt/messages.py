"""The four messages. A test keeps the JSON Schemas beside this file equal to `schemas()`."""

from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Struct

from bidlens_adapters.messages import ITEMS, LARGEST_MESSAGE, Auction, Bid, Id, Outcome, Report

__all__ = ["LARGEST_MESSAGE", "Auction", "Bid", "Offer", "Outcome", "Reply", "Report", "Resend", "schemas"]
SCHEMAS = Path(__file__).parent / "schemas"


class Offer(Struct, omit_defaults=True):
    """TOPIC/auctions, from the exchange. Bids are taken until `expires`, in Unix seconds."""

    batch: str | int
    auctions: Annotated[list[Auction], ITEMS]
    expires: float | None = None


class Reply(Struct):
    """TOPIC/bids/AGENT, from the agent. An auction that is left out is a pass."""

    batch: str | int
    bids: Annotated[list[Bid], ITEMS]


class Resend(Struct):
    """TOPIC/resend/AGENT, from the agent. The exchange repeats these outcomes, void where it saw no bid."""

    auctions: Annotated[list[Id], ITEMS]


def schemas() -> dict[str, Any]:
    """The JSON Schema of each message, by the name of its topic."""
    kinds = {"auctions": Offer, "bids": Reply, "outcomes": Report, "resend": Resend}
    return {
        name: {"$schema": "https://json-schema.org/draft/2020-12/schema", **msgspec.json.schema(kind)}
        for name, kind in kinds.items()
    }
