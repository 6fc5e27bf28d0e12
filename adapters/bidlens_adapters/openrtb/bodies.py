"""From an HTTP request's bytes to JSON, within limits."""

import zlib
from typing import Any

import msgspec
from aiohttp import web

LARGEST_BODY, LONGEST_ID = 2**20, 240
_GZIP = zlib.MAX_WBITS | 16
_JSON = msgspec.json.Decoder(float_hook=float)


class Unusable(Exception):
    """A body that gets this HTTP `status` and no answer, and `why`."""

    def __init__(self, status: int, why: str) -> None:
        super().__init__(why)
        self.status = status


async def json_of(incoming: web.Request) -> Any:
    """The body of `incoming`, unpacked and decoded.

    Raises:
        Unusable: If it is too large, cut short, packed in an unknown way, or not JSON.
    """
    try:
        if (incoming.content_length or 0) > LARGEST_BODY:
            raise web.HTTPRequestEntityTooLarge(LARGEST_BODY, incoming.content_length or 0)
        body, encoding = await incoming.read(), incoming.headers.get("Content-Encoding", "").lower()
        if encoding in ("gzip", "x-gzip"):
            body = zlib.decompressobj(_GZIP).decompress(body, LARGEST_BODY + 1)
            if len(body) > LARGEST_BODY:
                raise Unusable(413, f"unpacks to over {LARGEST_BODY:,} bytes")
        elif encoding not in ("", "identity"):
            raise Unusable(415, "only gzip is understood")
        return _JSON.decode(body.removeprefix(b"\xef\xbb\xbf"))
    except web.HTTPRequestEntityTooLarge:
        raise Unusable(413, f"over {LARGEST_BODY:,} bytes") from None
    except ConnectionError:
        raise Unusable(400, "the connection closed early") from None
    except (zlib.error, msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise Unusable(400, str(error)) from None


def is_id(value: Any) -> bool:
    """Whether `value` can name a request, an impression or a rival."""
    return type(value) in (str, int) and 0 < len(text := str(value)) <= LONGEST_ID and "\0" not in text
