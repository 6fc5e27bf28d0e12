"""An OpenRTB exchange that the test plays by hand."""

import json
from contextlib import asynccontextmanager

import aiohttp
from mocks import CREATIVE, eventually, filled, ids, running
from yarl import URL

from support.processes import free_port, is_listening


def request(imp=None, **fields):
    return {
        "id": f"r{next(ids)}",
        "at": 1,
        "tmax": 60_000,  # A loaded machine must not make a bid late.
        "imp": [{"id": "1", "banner": {"w": 300, "h": 250}, **(imp or {})}],
        **fields,
    }


class Bidder:
    def __init__(self, session, client):
        self.session, self.client = session, client

    async def post(self, body, path="/openrtb/bid", **headers):
        async with self.client.post(
            path, data=body if isinstance(body, bytes) else json.dumps(body), headers=headers
        ) as response:
            return response.status, await response.read()

    async def bids(self, body):
        status, answer = await self.post(body)
        assert status in (200, 204)
        return json.loads(answer)["seatbid"][0]["bid"] if answer else []

    async def notify(self, url, **macros):
        async with self.client.get(URL(filled(url, **macros)).relative()) as response:
            return response.status

    def warnings(self):
        return " ".join(self.session.controller.warnings)

    def totals(self, *names):
        return tuple(self.session.progress()[name] for name in names)


@asynccontextmanager
async def bidder(folder, port=None, tables=None, **more):
    port = port or free_port()
    keys = {"adapter": "openrtb", "listen": f"127.0.0.1:{port}", "creative": CREATIVE, **more}
    overrides = {
        "exchange": {key: value for key, value in keys.items() if value is not None},
        "market.min_price": 4,
        "limits.max_spend": 50,
        "daemon.drain": 0,
        "daemon.write_off_after": 60 if more.get("loss_notices", True) else 0.1,
    }
    async with running(folder, overrides | (tables or {})) as session:
        await eventually(lambda: is_listening(port))
        async with aiohttp.ClientSession(f"http://127.0.0.1:{port}") as client:
            yield Bidder(session, client)
