"""The `http` adapter. docs/serving.md is the guide."""

import asyncio
import os

from pydantic import Field

from bidlens import Adapter, AdapterSettings, Context, Desk, InputError, serving
from bidlens_adapters.http.service import Service
from bidlens_adapters.web.access import is_loopback

TOKEN = "BIDLENS_HTTP_TOKEN"


class HttpSettings(AdapterSettings):
    """The keys of `[exchange]` for the `http` adapter.

    Attributes:
        listen: `HOST:PORT`, or `PORT` for loopback.
        max_requests_per_second: Requests for prices past this rate get 429.
        max_waiting: While so many items wait for their turn, further requests get 503.
    """

    listen: str | int = "127.0.0.1:8080"
    max_requests_per_second: float = Field(100_000, ge=1)
    max_waiting: int = Field(50_000, ge=1)


class HttpAdapter(Adapter[HttpSettings]):
    """Prices the auctions that your own bidder posts, and takes their outcomes.

    Args:
        settings: The keys of `[exchange]`.
        context: The run that it serves.

    Raises:
        InputError: If other machines could reach it, and no token is set.
    """

    settings_class = HttpSettings
    example = f"""\
listen = "127.0.0.1:8080"  # POST /v1/prices and /v1/outcomes; another host needs a token in {TOKEN}
reveals = []               # Any of "winner", "price", "participants", "to_win" and "revenue", or none"""
    idle_hint = "Check that your bidder posts to /v1/prices."
    silence_hint = (
        "Post every bid's outcome to /v1/outcomes, and void for a price that was not used. "
        "If you hear only of wins, set exchange.silence_is_loss = true."
    )

    def __init__(self, settings: HttpSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._listen, self._token = str(settings.listen), os.environ.get(TOKEN, "").strip()
        if not self._token and not is_loopback(self._listen):
            raise InputError(f"exchange.listen: other machines can reach {self._listen}, so set a token in {TOKEN}")

    async def run(self, desk: Desk) -> None:
        """Listen for auctions and outcomes, and carry them to `desk`."""
        settings = self.settings
        service = Service(
            desk,
            self.context.scenario,
            settings.reveals,
            self._token,
            settings.max_requests_per_second,
            settings.max_waiting,
        )
        async with serving(service.handle, self._listen, auto_decompress=False):
            await asyncio.Event().wait()
