"""The `prebid` adapter's routes and guards, with pages played by hand."""

import json
from contextlib import asynccontextmanager

import aiohttp
import pytest
from mocks import eventually, ids, running

from bidlens import Context, InputError, load_scenario
from bidlens.auction.adapter import make_adapter
from bidlens.daemon.run import replayed
from support.processes import free_port, is_listening

PAGE = {"Origin": "https://www.news.example"}


def publisher(port, tables=None, **keys):
    exchange = {"adapter": "prebid", "listen": f"127.0.0.1:{port}", **keys}
    return {"exchange": exchange, "goal.stop": "never", "daemon.drain": 0} | (tables or {})


class Pages:
    def __init__(self, session, client):
        self.session, self.client, self.skipped = session, client, session.desk.skipped

    async def floors(self, query=""):
        async with self.client.get(f"/prebid/floors.json{query}") as response:
            return await response.json()

    async def file(self):
        return (await self.floors("?draw=slot"))["modelVersion"].split("/")[1]

    async def post(self, *events, body=None, headers=PAGE, sender=None):
        headers = headers | ({"X-Forwarded-For": sender} if sender else {})
        data = json.dumps({"events": events}) if body is None else body
        async with self.client.post("/prebid/events", data=data, headers=headers) as response:
            return response.status

    async def counted(self, auctions):
        await eventually(
            lambda: (self.session.progress()["auctions"], self.session.progress()["unknown"]) == (auctions, 0)
        )


@asynccontextmanager
async def pages(folder, tables=None, **keys):
    port, keys = free_port(), {"origins": ["https://*.news.example"], "render_window": 30} | keys
    async with running(folder, publisher(port, tables, **keys), "seller") as session:
        await eventually(lambda: is_listening(port))
        async with aiohttp.ClientSession(f"http://127.0.0.1:{port}") as client:
            yield Pages(session, client)


def auction(file, cpm=None, slot="top", group="control", **more):
    bids = [] if cpm is None else [{"cpm": cpm}]
    event = {"type": "auction", "id": f"auction-{next(ids)}", "file": file, "group": group, "bids": bids}
    return event | {"slot": {"adUnitCode": slot}} | more


def sale(file, cpm, **more):
    event = auction(file, cpm, **more)
    return event, {"type": "render", "id": event["id"], "cpm": cpm}


async def test_both_forms_of_the_file_hold_the_same_floors_and_a_control_group(tmp_path):
    async with pages(tmp_path, baselines={"Top": 0.5}) as we:
        groups, by_slot = (await we.floors())["modelGroups"], await we.floors("?draw=slot")
    weights = [group["modelWeight"] for group in groups]
    assert weights[-1] / sum(weights) == float(by_slot["modelVersion"].split("/")[2]) == pytest.approx(0.05)
    assert groups[-1]["values"] == {"*": 0.1, "top": 0.5} and len({group["values"]["top"] for group in groups}) > 3
    for group in groups:
        for rule, floor in group["values"].items():
            own = f"{rule}|{group['modelVersion'].split('/')[2]}"
            assert by_slot["values"].get(own, by_slot["values"][f"{rule}|*"]) == floor


async def test_only_rendered_ads_earn_and_an_unsold_slot_has_its_worth(tmp_path):
    async with pages(tmp_path, {"goal.value": 0.5}, render_window=1) as we:
        file = await we.file()
        sold, unrendered = sale(file, 3), sale(file, 4)
        await we.post(*sold, unrendered[0], auction(file))
        await we.counted(3)
        await we.post(*sold, unrendered[1])
        await eventually(lambda: we.skipped == {"repeated": 1, "late": 2})
    assert we.session.latest.data["earned"] == pytest.approx((3 + 2 * 0.5) / 1000)
    assert replayed(tmp_path) == we.session.latest.data


async def test_an_auction_counts_at_the_floor_of_the_file_that_it_had_even_after_a_restart(tmp_path):
    async with pages(tmp_path) as we:
        groups, old = (await we.floors())["modelGroups"], await we.file()
    async with pages(tmp_path) as we:
        assert await we.file() != old
        trials = [auction(old, group=str(number)) for number in range(len(groups) - 1)]
        await we.post(*trials, auction(old, floorMin=10.995), auction("unknown"), auction(old, group="99"))
        await we.counted(len(groups))
        assert we.skipped == {"stale": 1, "malformed": 1}
    floors = sorted({11, *(group["values"]["*"] for group in groups[:-1])})
    assert we.session.latest.data["probes"]["prices"] == floors
    async with pages(tmp_path, {"goal.baseline": 0.2}) as we:  # Its control group would no longer be the baseline.
        await we.post(auction(old))
        assert we.skipped == {"stale": 1}


async def test_a_new_slot_gets_rules_in_the_next_file(tmp_path):
    async with pages(tmp_path, refresh=0.01) as we:
        file = await we.file()
        await we.post(auction(file, slot="Side"), auction(file, slot="a|b"), auction(file, slot="*"))
        await we.counted(3)
        assert (await we.floors())["modelGroups"][0]["values"].keys() == {"*", "side"}


async def test_bad_requests_are_refused_and_a_bad_event_costs_only_itself(tmp_path):
    async with pages(tmp_path) as we:
        good = auction(await we.file())
        for origin in ({}, {"Origin": "null"}, {"Origin": "https://news.example.evil.example"}):
            assert await we.post(good, headers=origin) == 403
        for body, status in [(b"{", 400), (b"[" * 60_000, 400), (b"{}", 400), (b" " * 70_000, 413)]:
            assert await we.post(body=body) == status
        bad = [good | {"bids": [{"cpm": cpm}]} for cpm in (-1, float("nan"), 1e300, "dear")]
        assert await we.post(*bad, good | {"id": "\0" * 9}, 7, good) == 204
        await we.counted(1)
        assert we.skipped == {"origin": 3, "oversized": 1, "malformed": 9}


async def test_an_absurd_price_counts_as_the_highest_and_an_invented_one_not_at_all(tmp_path):
    async with pages(tmp_path) as we:
        file = await we.file()
        honest, render = sale(file, 2)
        await we.post(*sale(file, 1e12), honest, render | {"cpm": 9}, auction(file, 0.05))
        await eventually(lambda: we.skipped == {"outsized": 1, "malformed": 1, "not enforced": 1})
    assert we.session.latest.data["earned"] == pytest.approx(12 / 1000) and not we.session.latest.data["unknown"]


async def test_one_sender_is_held_to_its_share_whatever_it_says_of_itself(tmp_path):
    async with pages(tmp_path, proxies=1) as we:
        file = await we.file()
        for turn in range(3):
            forged = [event for _ in range(100) for event in sale(file, 12)]
            await we.post(*forged, sender=f"192.0.2.{turn}, 2001:db8::{turn}")
        await we.post(*(auction(file, slot=f"invented{number}") for number in range(80)), sender="2001:db8::9")
        await we.post(*sale(file, 1), sender="198.51.100.1")
        await eventually(lambda: we.session.progress()["auctions"] == 101 + 80 + 1)
    data = we.session.latest.data
    assert data["earned"] == pytest.approx((20 * 12 + 1) / 1000)
    assert len(data["segments"]) == 1 + 50 and "exchange.proxies" in str(data["warnings"])
    assert b"2001:db8" not in (tmp_path / "journal.sqlite").read_bytes()


async def test_a_sender_over_its_rate_is_turned_away(tmp_path):
    async with pages(tmp_path, sender_rate=1) as we:
        assert 429 in [await we.post() for _ in range(20)]


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"baselines": {"top": 0.123}}, "not a tick"),
        ({"slots": ["top|a.example"]}, "can never match"),
        ({"origins": ["news.example"]}, "origins"),
        ({"fields": ["size"]}, "adUnitCode"),
        ({"tables": {"market.price_per": 1}}, "price_per = 1000"),
    ],
)
def test_keys_that_do_not_fit_are_refused(keys, said):
    with pytest.raises(InputError, match=said):
        make_adapter(Context(load_scenario("seller", publisher(1, **keys))))
