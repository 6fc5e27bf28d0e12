"""A native ad's markup, which answers the assets that a request asks for (OpenRTB Native 1.2)."""

from typing import Any

import msgspec

from bidlens_adapters.openrtb.creatives import DATA_TYPES, Creative, Image
from bidlens_adapters.openrtb.fields import Declined, Json, number, objects

_ICON, _MAIN = 1, 3  # Types of image
_ANY_LENGTH = float("inf")


class NativeRequest:
    """What the `native` object of an impression asks for.

    Raises:
        Declined: If its request is not JSON, or lists no assets.
    """

    def __init__(self, native: Json) -> None:
        body: Any = native.get("request")
        try:
            body = msgspec.json.decode(body) if isinstance(body, str) else body
        except (msgspec.DecodeError, RecursionError):
            raise Declined("unreadable") from None
        self._wrapped = isinstance(body, dict) and isinstance(body.get("native"), dict)  # As before version 1.1
        body = body["native"] if self._wrapped else body
        self._assets = objects(body.get("assets")) if isinstance(body, dict) else []
        if not self._assets:
            raise Declined("unreadable")
        self._version = str(body.get("ver") or native.get("ver") or "1.2")

    def markup(self, creative: Creative) -> str | None:
        """The `adm` of a bid with this `creative`; None if it lacks a required asset, or has none that is asked for."""
        assets = []
        for asked in self._assets:
            if given := _asset(asked, creative):
                assets.append({"id": asked.get("id"), **given})
            elif number(asked.get("required"), 0):
                return None
        answer = {"ver": self._version, "link": {"url": creative.link}, "assets": assets}
        return msgspec.json.encode({"native": answer} if self._wrapped else answer).decode() if assets else None


def _asset(asked: Json, creative: Creative) -> Json | None:
    if isinstance(title := asked.get("title"), dict):
        return {"title": {"text": creative.title}} if _short_enough(creative.title, title) else None
    if isinstance(data := asked.get("data"), dict):
        kind = int(number(data.get("type"), 0))
        text = creative.data.get(DATA_TYPES[kind - 1], "") if 1 <= kind <= len(DATA_TYPES) else ""
        return {"data": {"type": kind, "value": text}} if _short_enough(text, data) else None
    if isinstance(frame := asked.get("img"), dict):
        kind = int(number(frame.get("type"), _MAIN))
        image = {_ICON: creative.icon, _MAIN: creative.image}.get(kind)
        return {"img": {"type": kind, **image.model_dump()}} if image and _fills(image, frame) else None
    return None


def _short_enough(text: str, asked: Json) -> bool:
    return 0 < len(text) <= (number(asked.get("len"), 0) or _ANY_LENGTH)


def _fills(image: Image, frame: Json) -> bool:
    """A side with no stated minimum must be met exactly."""
    for side, length in (("w", image.w), ("h", image.h)):
        least, exact = number(frame.get(f"{side}min"), 0), number(frame.get(side), 0)
        if length < least or (not least and exact not in (0, length)):
            return False
    return True
