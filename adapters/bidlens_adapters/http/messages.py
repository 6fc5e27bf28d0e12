"""The bodies of the requests and answers, and the OpenAPI description that follows from them."""

from importlib.metadata import version
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from bidlens_adapters.messages import (
    ITEMS,
    LARGEST_MESSAGE,
    MOST_ITEMS,
    Amount,
    Auction,
    BadItem,
    Bid,
    Number,
    Report,
)


class PriceRequest(Struct, gc=False):
    """Auctions to price. One whose id has come before gets the same price, and holds no more money."""

    auctions: Annotated[list[Auction], ITEMS]


class Receipt(Struct, omit_defaults=True, kw_only=True, gc=False):
    """`errors` lists the items that could not be used. All others were."""

    errors: list[BadItem] = []


class Priced(Receipt, omit_defaults=True, gc=False):
    """An auction that is left out of `bids` is a pass. `errors` lists those that could not be priced."""

    bids: list[Bid]


class Observation(Auction, omit_defaults=True, kw_only=True, gc=False):
    """An auction that was priced elsewhere at `bid`, with its outcome. `control` is true if it kept its baseline.

    `propensity` is then the chance that it had of being in its group.
    """

    bid: Amount
    result: Literal["won", "lost", "void"]
    price: float | None = None
    paid: Amount | None = None
    to_win: Number = None
    revenue: Number = None
    control: bool = False
    propensity: Annotated[float, Meta(gt=0, le=1)] = 1.0


class Observations(Struct):
    """Auctions to learn from. They cost no budget."""

    auctions: Annotated[list[Observation], ITEMS]


class Refusal(Struct):
    """Why nothing in the request was used."""

    error: str


_POSTS = {
    "/v1/prices": ("prices", "Price auctions, and hold money for the bids", PriceRequest, Priced),
    "/v1/outcomes": ("outcomes", "Store outcomes, in any order and any number of times", Report, Receipt),
    "/v1/observations": ("observations", "Learn from auctions that were priced elsewhere", Observations, Receipt),
}
_REFUSALS = {
    "400": "The body is not such a message",
    "401": "The token is missing or wrong",
    "413": f"The body has over {LARGEST_MESSAGE:,} bytes, or over {MOST_ITEMS:,} items",
    "429": "Over exchange.max_requests_per_second; see Retry-After",
    "503": "Past capacity, or the journal cannot be written; see Retry-After",
}


def openapi() -> dict[str, Any]:
    """The service's OpenAPI description."""
    kinds = [Refusal, *dict.fromkeys(kind for *_, body, answer in _POSTS.values() for kind in (body, answer))]
    references, schemas = msgspec.json.schema_components(kinds, ref_template="#/components/schemas/{name}")

    def content(kind: Any) -> dict[str, Any]:
        return {"content": {"application/json": {"schema": references[kinds.index(kind)]}}}

    refusals = {status: {"description": why, **content(Refusal)} for status, why in _REFUSALS.items()}
    paths: dict[str, Any] = {
        path: {
            "post": {
                "operationId": name,
                "summary": summary,
                "requestBody": {"required": True, **content(body)},
                "responses": {"200": {"description": "Stored", **content(answer)}, **refusals},
            }
        }
        for path, (name, summary, body, answer) in _POSTS.items()
    }
    model = {"description": "The rule", "content": {"application/octet-stream": {}}}
    answers = {"200": model, "304": {"description": "It still has the ETag in If-None-Match"}, "401": refusals["401"]}
    answers["404"] = {"description": "The goal has no price rule, or onnx is not installed", **content(Refusal)}
    summary = "The newest price rule, as an ONNX model"
    paths["/v1/policy.onnx"] = {"get": {"operationId": "policy", "summary": summary, "responses": answers}}
    return {
        "openapi": "3.1.0",
        "info": {"title": "bidlens", "version": version("bidlens")},
        "paths": paths,
        "components": {"schemas": schemas, "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
        "security": [{"token": []}, {}],
    }
