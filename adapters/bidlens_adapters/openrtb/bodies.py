"""From an HTTP request's bytes to JSON, within limits."""

from typing import Any

import msgspec

from bidlens_adapters.web.bodies import Unusable

LARGEST_BODY, LONGEST_ID = 2**20, 240
_JSON = msgspec.json.Decoder(float_hook=float)


def json_of(body: bytes) -> Any:
    """The `body`, decoded.

    Raises:
        Unusable: If it is not JSON.
    """
    try:
        return _JSON.decode(body)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise Unusable(400, str(error)) from None


def is_id(value: Any) -> bool:
    """Whether `value` can name a request, an impression or a rival."""
    return type(value) in (str, int) and 0 < len(text := str(value)) <= LONGEST_ID and "\0" not in text
