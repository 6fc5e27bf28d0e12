"""An HTTP request's body, within limits."""

import asyncio
import zlib

from aiohttp import web

_GZIP = zlib.MAX_WBITS | 16
_PATIENCE = 10.0  # Seconds for a whole body to arrive


class Unusable(Exception):
    """A request that gets this HTTP `status` and no answer, and `why`."""

    def __init__(self, status: int, why: str) -> None:
        super().__init__(why)
        self.status = status

    @property
    def kind(self) -> str:
        """What it is counted as."""
        kinds = {401: "forged", 403: "forged", 413: "oversized", 429: "overload", 503: "overload"}
        return kinds.get(self.status, "malformed")


async def body_of(incoming: web.BaseRequest, largest: int) -> bytes:
    """The body of `incoming`, unpacked. The server must leave gzip alone.

    Raises:
        Unusable: If it has over `largest` bytes, is cut short or slow, or is packed in an unknown way.
    """
    try:
        content = incoming.content  # A small body comes with the headers, and then there is nothing to wait for.
        body = content.read_nowait() if content.is_eof() else await _streamed(incoming, largest)
        encoding = incoming.headers.get("Content-Encoding", "").lower()
        if encoding in ("gzip", "x-gzip"):
            body = zlib.decompressobj(_GZIP).decompress(body, largest + 1)
        elif encoding not in ("", "identity"):
            raise Unusable(415, "only gzip is understood")
        if len(body) > largest:
            raise OverflowError
    except OverflowError:
        raise Unusable(413, f"the body has over {largest:,} bytes") from None
    except TimeoutError:
        raise Unusable(408, f"the body took over {_PATIENCE:g} seconds to arrive") from None
    except (ConnectionError, web.RequestPayloadError):
        raise Unusable(400, "the connection closed early") from None
    except zlib.error as error:
        raise Unusable(400, f"the body is not gzip: {error}") from None
    return body.removeprefix(b"\xef\xbb\xbf")


async def _streamed(incoming: web.BaseRequest, largest: int) -> bytes:
    if (incoming.content_length or 0) > largest:
        raise OverflowError
    # An application has sent this already.
    if not isinstance(incoming, web.Request) and incoming.headers.get("Expect", "").lower() == "100-continue":
        await incoming.writer.write(b"HTTP/1.1 100 Continue\r\n\r\n")
    body = bytearray()
    async with asyncio.timeout(_PATIENCE):
        while len(body) <= largest and (chunk := await incoming.content.readany()):
            body += chunk
    return bytes(body)
