"""Late, missing and unusual notices from an OpenRTB exchange, and what they do to the money."""

import asyncio

import pytest
from mocks import eventually
from openrtb_client import bidder, request

from support.processes import free_port


@pytest.mark.parametrize(
    ("keys", "imp"),
    [({"billing_window": 30}, {}), ({"billing_window": 0}, {"exp": 30}), ({"loss_notices": False}, {"exp": 30})],
)
async def test_bills_that_come_after_the_write_off_stay_within_the_cap(keys, imp, tmp_path):
    """Each bid seems lost, and is then billed. Freeing its money at the write-off spent three times the cap."""
    port, tables, bids = free_port(), {"limits.max_spend": 0.1, "daemon.write_off_after": 0.05}, []
    for _ in range(3):  # The money stays held across restarts too.
        async with bidder(tmp_path, port, tables, **keys) as we:
            for _ in range(2):
                fresh = await we.bids(request() | {"imp": [{"id": n, "banner": {}, **imp} for n in range(30)]})
                await asyncio.gather(*(we.notify(bid["lurl"], LOSS=102) for bid in fresh if "lurl" in bid))
                await eventually(lambda: not we.session.controller.ledger.totals.undecided)
                bids += fresh
    assert we.session.latest.data["bills_due_by"] and we.session.latest.spend == 0
    async with bidder(tmp_path, port, tables, **keys) as we:
        await asyncio.gather(*(we.notify(bid["burl"], PRICE=bid["price"]) for bid in bids))
    assert 0.09 < we.session.latest.spend == pytest.approx(sum(bid["price"] for bid in bids) / 1000)
    assert we.session.latest.spend <= 0.1


async def test_a_run_that_has_ended_waits_for_its_bills(tmp_path):
    async with bidder(tmp_path, tables={"limits.max_auctions": 1, "daemon.write_off_after": 0.05}) as we:
        (bid,) = await we.bids(request({"exp": 30}))
        await we.notify(bid["nurl"], PRICE=2)
        await eventually(lambda: not we.session.controller.ledger.totals.undecided)
        assert not await we.bids(request())
        await asyncio.sleep(0.2)
        assert await we.notify(bid["burl"], PRICE=2) == 204
    assert (we.session.latest.spend, we.session.latest.data["reserved"]) == (0.002, 0)


async def test_an_exchange_without_loss_notices_gets_a_hint_and_the_run_goes_on(tmp_path):
    async with bidder(tmp_path, tables={"daemon.write_off_after": 0.05}) as we:
        assert await we.bids(request() | {"imp": [{"id": n, "banner": {}} for n in range(40)]})
        await eventually(lambda: "exchange.loss_notices = false" in we.warnings())
    async with bidder(tmp_path, loss_notices=False) as we:
        await eventually(lambda: we.totals("auctions", "unknown", "reserved") == (40, 0, 0))


async def test_the_win_notice_can_be_the_bill(tmp_path):
    async with bidder(tmp_path, billed_by="nurl") as we:
        (bid,) = await we.bids(request({"qty": {"multiplier": 3}}))
        for _ in range(2):
            await we.notify(bid["nurl"], PRICE=2)
        assert "burl" not in bid and we.totals("wins", "spend", "reserved") == (1, 0.006, 0)


async def test_a_win_that_is_never_billed_stays_a_win_and_frees_its_money(tmp_path):
    async with bidder(tmp_path, loss_notices=False, billing_window=0.3) as we:
        bids = await we.bids(request() | {"imp": [{"id": n, "banner": {}} for n in range(20)]})
        await asyncio.gather(*(we.notify(bid["nurl"], PRICE=2) for bid in bids))
        await eventually(lambda: "billed_by" in we.warnings() and we.totals("reserved") == (0,))
        assert we.totals("wins", "spend", "unknown") == (20, 0, 0)


async def test_a_bill_later_than_any_stated_term_says_what_to_set(tmp_path):
    async with bidder(tmp_path, loss_notices=False) as we:
        (bid,) = await we.bids(request())
        await eventually(lambda: we.totals("reserved") == (0,))
        await we.notify(bid["burl"], PRICE=2)
        assert we.totals("spend") == (0.002,) and "exchange.billing_window" in we.warnings()


async def test_deals_that_block_the_target_are_explained_and_can_be_counted(tmp_path):
    async with bidder(tmp_path) as we:
        bids = await we.bids(request() | {"imp": [{"id": n, "banner": {}} for n in range(100)]})
        await asyncio.gather(*(we.notify(bid["lurl"], LOSS=102 if n % 20 else 103) for n, bid in enumerate(bids)))
        assert "loss code 103: a deal took" in we.warnings() and we.totals("unknown") == (5,)
    async with bidder(tmp_path, lost_codes=[103]) as we:
        (bid,) = await we.bids(request())
        await we.notify(bid["lurl"], LOSS=103, MIN_TO_WIN=0.1)
        assert we.totals("auctions", "unknown") == (101, 5)
