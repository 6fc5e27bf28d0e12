"""The live page: each market's tiles and report, and the news that keeps an open page up to date."""

import asyncio
import secrets
import time
from collections.abc import Sequence
from contextlib import suppress
from urllib.parse import quote

from aiohttp import web

from bidlens.answers.figures import amount
from bidlens.answers.folder import load_truth
from bidlens.answers.report.page import render_body, templates, title
from bidlens.answers.result import Result
from bidlens.daemon.session import Session
from bidlens.daemon.tiles import AuctionRate, tiles

_PATIENCE = 3.0  # Seconds: a page asks for news every second, so one that is silent for longer has been closed.
_GLANCE = 0.05  # Seconds between checks for a run's first result


class _Market:
    """One session's page. Its report is drawn once for each result, and only if someone is looking."""

    def __init__(self, session: Session) -> None:
        self.session, self.link, self.pace = session, f"/{quote(session.name, safe='')}", AuctionRate()
        self._drawn: tuple[Result, str, str] | None = None
        self._drawing = asyncio.Lock()

    async def report(self) -> tuple[Result, str, str]:
        """The latest result, a name for that version of it, and its HTML."""
        while (result := self.session.latest) is None:
            if self.session.error:
                raise web.HTTPServiceUnavailable(text=str(self.session.error))
            await asyncio.sleep(_GLANCE)
        async with self._drawing:
            if not self._drawn or self._drawn[0] is not result:
                truth = None if result.status == "running" else load_truth(self.session.run.folder)
                self._drawn = result, secrets.token_hex(8), await asyncio.to_thread(render_body, result, truth)
            return self._drawn


class Dashboard:
    """The pages of these `sessions`."""

    def __init__(self, sessions: Sequence[Session]) -> None:
        self._markets = {session.name: _Market(session) for session in sessions}
        self._asked_at = -_PATIENCE
        self._closing, self._told_last = False, asyncio.Event()

    @property
    def routes(self) -> list[web.RouteDef]:
        """What it serves."""
        pages = [web.get(path, self._page) for path in ("/", "/{name}/report.html")]
        return [*pages, web.get("/{name}/news", self._news), web.get("/{name}/curves.csv", self._curves)]

    async def close(self) -> None:
        """Give a page that is open a moment to fetch the final result."""
        self._closing = True
        if time.monotonic() - self._asked_at < _PATIENCE:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._told_last.wait(), _PATIENCE)

    def _market(self, request: web.Request) -> _Market:
        name = request.match_info.get("name", next(iter(self._markets), ""))
        if name not in self._markets:
            raise web.HTTPNotFound
        return self._markets[name]

    def _panel(self, shown: _Market) -> str:
        states = {name: market.session.progress() for name, market in self._markets.items()}
        markets = [
            (name, self._markets[name].link, f"{amount(now['earned'])} earned" if "earned" in now else now["phase"])
            for name, now in states.items()
        ]
        name = shown.session.name
        shown.pace.note(time.monotonic(), states[name]["auctions"])
        found = tiles(shown.session.controller.scenario, states[name], shown.pace.rate)
        return templates().get_template("panel.html").render(name=name, markets=markets, tiles=found)

    async def _page(self, request: web.Request) -> web.Response:
        market = self._market(request)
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
        market, last, self._asked_at = self._market(request), self._closing, time.monotonic()
        _, version, body = await market.report()
        fresh = None if request.query.get("seen") == version else body
        if last:
            self._told_last.set()
        return web.json_response({"panel": self._panel(market), "version": version, "body": fresh, "last": last})

    async def _curves(self, request: web.Request) -> web.Response:
        result, _, _ = await self._market(request).report()
        text = await asyncio.to_thread(result.to_csv)
        return web.Response(body=text.encode("utf-8-sig", "replace"), content_type="text/csv")
