"""HTTP views of a running daemon: health, metrics, status and the dashboard."""

from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from bidlens.basics.listening import serving
from bidlens.control.pricing import PASS_REASONS
from bidlens.daemon.dashboard import Dashboard
from bidlens.daemon.session import Session

_GAUGES = {
    "auctions": "Auctions bid in and not void",
    "wins": "Auctions won",
    "unknown": "Bids without an outcome",
    "in_flight": "Bids whose outcome is still awaited",
    "spend": "Money spent",
    "max_spend": "The cap on money spent, where there is one: the scenario's, or what --max-spend leaves it",
    "left": "The money under that cap that is neither spent nor held",
    "max_spend_per_day": "The daily limit, where there is one",
    "spend_today": "What today's bids have cost, where there is a daily limit",
    "left_today": "The money under the daily limit that is neither spent nor held",
    "earned": "Surplus or revenue so far, where the goal is to earn",
    "bills_due_by": "Seconds since 1970 by which the outstanding bills are due, while there are any",
    "reserved": "Money held for bids that may yet be charged",
    "widest": "The largest half-width of a band that the target covers; when earning, the share that may be missed",
    "epsilon": "The half-width at which a run that learns curves stops",
    "tolerance": "The share that may be missed when a run that earns stops, if it is to stop once settled",
    "fleet_running": "Replicas that are running, in a fleet",
    "fleet_spend": "Money that the whole fleet has spent",
    "fleet_left": "The money under the fleet's max_spend that is neither spent, held nor leased to a silent replica",
    "fleet_spend_today": "What the whole fleet's bids have cost today",
    "fleet_seconds_ago": "Seconds since the fleet's server last answered",
    "paused": "1 while outcomes have stopped",
    "connected": "1 while the exchange can be reached, and has not been silent for daemon.unhealthy_after",
    "silent_seconds": "Seconds since the last auction came, on a live exchange",
    "healthy": "1 while /healthz has no complaint about this market",
}
_HEALTH = ("bidding", "why", "silent_seconds", "alerts")


class _Metrics(Collector):
    def __init__(self, sessions: Sequence[Session]) -> None:
        self._sessions = sessions

    def collect(self) -> Iterator[Metric]:
        gauges = {key: GaugeMetricFamily(f"bidlens_{key}", about, labels=["market"]) for key, about in _GAUGES.items()}
        state = GaugeMetricFamily(
            "bidlens_state", "1 for the current phase and status", labels=["market", "phase", "status"]
        )
        skipped = CounterMetricFamily("bidlens_skipped", "Messages that were ignored", labels=["market", "kind"])
        passes = CounterMetricFamily("bidlens_passes", "Auctions that got no bid", labels=["market", "reason"])
        alerts = GaugeMetricFamily("bidlens_alert", "1 for each alert that stands", labels=["market", "kind"])
        for session in self._sessions:
            progress = session.progress()
            progress |= {f"fleet_{key}": value for key, value in progress.get("fleet", {}).items()}
            for key, gauge in gauges.items():
                if progress.get(key) is not None:
                    gauge.add_metric([session.name], float(progress[key]))
            state.add_metric([session.name, progress["phase"], progress["status"]], 1)
            for alert in progress["alerts"]:
                alerts.add_metric([session.name, alert["kind"]], 1)
            for kind, count in progress["skipped"].items():
                skipped.add_metric([session.name, kind], count)
            for reason, count in (dict.fromkeys(PASS_REASONS, 0) | progress["passes"]).items():
                passes.add_metric([session.name, reason], count)
        yield from (*gauges.values(), state, alerts, skipped, passes)


@asynccontextmanager
async def monitoring(sessions: Sequence[Session], address: str) -> AsyncIterator[None]:
    """Serve the views of these `sessions` at `address`, which is `HOST:PORT` or `PORT`, while the block runs."""
    registry, dashboard = CollectorRegistry(), Dashboard(sessions)
    registry.register(_Metrics(sessions))

    async def health(_: web.Request) -> web.Response:
        states = {each.name: each.progress() for each in sessions}
        ailing = [name for name, now in states.items() if not now["healthy"]]
        markets = {name: {key: now[key] for key in _HEALTH} for name, now in states.items()}
        body = {"healthy": not ailing, "ailing": ailing, "markets": markets}
        return web.json_response(body, status=503 if ailing else 200)

    async def metrics(_: web.Request) -> web.Response:
        return web.Response(body=generate_latest(registry), headers={"Content-Type": CONTENT_TYPE_LATEST})

    async def status(_: web.Request) -> web.Response:
        return web.json_response({"markets": {each.name: each.progress() for each in sessions}})

    app = web.Application()
    app.add_routes([web.get("/healthz", health), web.get("/metrics", metrics), web.get("/status", status)])
    app.add_routes(dashboard.routes)
    async with serving(app, address):
        yield
        await dashboard.close()
