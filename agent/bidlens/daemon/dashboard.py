"""The live page: each market's tiles and report, and the news that keeps an open page up to date."""

import asyncio
import math
import secrets
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import quote

from aiohttp import web

from bidlens.answers.figures import amount
from bidlens.answers.folder import load_truth
from bidlens.answers.report.page import render_body, templates, title
from bidlens.answers.result import Result
from bidlens.daemon.session import Session
from bidlens.daemon.tiles import AuctionRate, Progress, tiles

_PATIENCE = 3.0  # Seconds: a page asks for news every second, so one that is silent for longer has been closed.
_LAST_NEWS = 1.5  # Seconds in which every open page asks once more
_GLANCE = 0.05  # Seconds between checks for a run's first result
_DRAWING = 0.5  # Seconds that news waits for a report. A page takes a long wait to mean that the daemon is frozen.


class _Drawn(NamedTuple):
    result: Result
    version: str
    body: str


class _Market:
    """One session's page. Its report is drawn once for each result, and only if someone is looking."""

    def __init__(self, session: Session) -> None:
        self.session, self.link, self.pace = session, f"/{quote(session.name, safe='')}", AuctionRate()
        self.drawn: _Drawn | None = None
        self.asked_at = -math.inf
        self._drawing: asyncio.Task[_Drawn] | None = None

    def report(self) -> asyncio.Future[_Drawn]:
        """The latest result's report, whose drawing goes on even if the asker gives up."""
        if self._drawing is None or self._drawing.done():
            self._drawing = asyncio.create_task(self._draw())
        return asyncio.shield(self._drawing)

    async def _draw(self) -> _Drawn:
        while (result := self.session.latest) is None:
            if self.session.error:
                raise web.HTTPServiceUnavailable(text=str(self.session.error))
            await asyncio.sleep(_GLANCE)
        if not self.drawn or self.drawn.result is not result:
            truth = None if result.status == "running" else load_truth(self.session.run.folder)
            self.drawn = _Drawn(result, secrets.token_hex(8), await asyncio.to_thread(render_body, result, truth))
        return self.drawn

    @property
    def final(self) -> bool:
        """Whether the run is over and its last report is drawn."""
        return self.session.finished and (self.drawn.result if self.drawn else None) is self.session.latest


class Dashboard:
    """The pages of these `sessions`."""

    def __init__(self, sessions: Sequence[Session]) -> None:
        self._markets = {session.name: _Market(session) for session in sessions}

    @property
    def routes(self) -> list[web.RouteDef]:
        """What it serves."""
        pages = [web.get(path, self._page) for path in ("/", "/{name}/report.html")]
        return [*pages, web.get("/{name}/news", self._news), web.get("/{name}/curves.csv", self._curves)]

    async def close(self) -> None:
        """Give the pages that are open a moment to fetch the final result."""
        watched = [each for each in self._markets.values() if time.monotonic() - each.asked_at < _PATIENCE]
        for market in watched:
            while market.session.finished and not market.final:
                await market.report()
        await asyncio.sleep(_LAST_NEWS * bool(watched))

    def _market(self, request: web.Request) -> _Market:
        name = request.match_info.get("name", next(iter(self._markets), ""))
        if name not in self._markets:
            raise web.HTTPNotFound
        return self._markets[name]

    def _panel(self, shown: _Market) -> str:
        states = {name: market.session.progress() for name, market in self._markets.items()}
        markets = [(name, self._markets[name].link, _note(now)) for name, now in states.items()]
        name = shown.session.name
        shown.pace.note(time.monotonic(), states[name]["auctions"])
        found = tiles(shown.session.controller.scenario, states[name], shown.pace.rate)
        alerts = [each for each in states[name]["alerts"] if each["title"] != states[name]["bidding"]]
        return templates().get_template("panel.html").render(name=name, markets=markets, tiles=found, alerts=alerts)

    async def _page(self, request: web.Request) -> web.Response:
        market = self._market(request)
        market.asked_at = time.monotonic()
        result, version, body = await market.report()
        page = templates().get_template("dashboard.html")
        text = page.render(
            name=market.session.name,
            title=title(result),
            panel=self._panel(market),
            body=body,
            source=market.link,
            version=version,
        )
        return web.Response(text=text, content_type="text/html")

    async def _news(self, request: web.Request) -> web.Response:
        market = self._market(request)
        market.asked_at = time.monotonic()
        with suppress(TimeoutError, web.HTTPServiceUnavailable):  # The panel tells of a fault.
            await asyncio.wait_for(market.report(), _DRAWING)
        _, version, body = market.drawn or (None, None, None)
        fresh = None if request.query.get("seen") == version else body
        news = {"panel": self._panel(market), "version": version, "body": fresh, "last": market.final}
        return web.json_response(news)

    async def _curves(self, request: web.Request) -> web.Response:
        result, _, _ = await self._market(request).report()
        text = await asyncio.to_thread(result.to_csv)
        return web.Response(body=text.encode("utf-8-sig", "replace"), content_type="text/csv")


def _note(now: Progress) -> str:
    """A market's state, for its tab."""
    if now["alerts"]:
        return str(now["alerts"][0]["title"].lower())
    return f"{amount(now['earned'])} earned" if "earned" in now else str(now["phase"])
