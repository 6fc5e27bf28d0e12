from decimal import Decimal

import msgspec
import numpy as np
import pytest
from schedules import MIDNIGHT, STEP, Replica, World, overspent

from bidlens import Auctions, InputError
from bidlens.control.days import WHOLE_RUN
from bidlens.control.records import Configured, Leased, LeaseEnded
from bidlens.fleet.books import FleetBooks
from bidlens.fleet.member import retired
from bidlens.fleet.standing import alerts, standing
from bidlens.journal.state import dumped, loaded

FOR_GOOD = np.inf


def books_of(world):
    return world.server.read()[0]


def retire(world, replica, spent=None):
    world.server.write(retired(*world.server.read(), world.now, replica.member.id, spent))


def change(replica, **limits):
    record = replica.controller.configured
    scenario = record.scenario | {"limits": record.scenario["limits"] | limits}
    replica.controller.apply(Configured(**msgspec.structs.asdict(record) | {"scenario": scenario}))


@pytest.mark.parametrize("seeds", [range(8), pytest.param(range(8, 200), marks=pytest.mark.slow)], ids=len)
def test_no_schedule_of_faults_passes_a_limit_in_the_exchanges_own_book(seeds):
    over, spent = zip(*map(overspent, seeds), strict=True)
    assert not any(over)
    assert max(spent) > 0.9 and np.median(spent) > 0.6, "the limits must have been within reach"


def test_those_schedules_catch_a_fleet_that_leases_before_all_have_reported(monkeypatch):
    monkeypatch.setattr(FleetBooks, "missing", [])
    assert any(overspent(seed)[0] for seed in range(20))


@pytest.mark.parametrize("traffic", [(10, 10, 10), (36, 2, 2), (40, 0, 0)], ids=str)
def test_without_faults_the_budget_is_spent_wherever_the_traffic_goes(traffic):
    world = World(max_spend=300)
    world.run(45, traffic)
    assert 0.99 * 300 < world.book["all"] <= 300


def test_a_horizon_counts_the_whole_fleets_auctions():
    world = World(max_spend=400, horizon=4000)
    world.run(50, (36, 2, 2))
    halfway = world.book["all"]
    world.run(50, (36, 2, 2))
    assert 0.35 < halfway / 400 < 0.65 and 0.97 < world.book["all"] / 400 <= 1


def test_a_replica_that_is_cut_off_spends_its_lease_and_then_passes():
    world = World(max_spend=10_000)
    first, lease = world.replicas[0], world.replicas[0].treasurer.lease.granted(WHOLE_RUN)
    first.cut_until = FOR_GOOD
    world.run(30, (40, 0, 0))
    assert lease - 1 < world.book["all"] <= lease < 500
    first.cut_until = 0
    world.run(3, (40, 0, 0))
    assert world.book["all"] > lease


def test_midnight_needs_no_server():
    world = World(now=MIDNIGHT - 16 * STEP, max_spend_per_day=1000)
    for replica in world.replicas:
        replica.cut_until = FOR_GOOD
    world.run(6, (5, 5, 5))
    assert world.book[True] > 10


@pytest.mark.parametrize("old_save", [False, True])
def test_after_a_loss_leasing_waits_for_every_replica_or_its_retirement(old_save):
    world = World(max_spend=200)
    saved, (first, second, lost) = world.server.stored * old_save, world.replicas
    world.run(6, (0, 0, 30))
    spent, lost.down_until = world.book["all"], FOR_GOOD
    world.server.restart(saved)
    world.replicas.append(Replica(world, start_alone=True))
    world.run(20, (20, 20, 0, 20))
    assert world.book["all"] < spent + 20
    (alert,) = alerts(books_of(world), first.member.id, books_of(world).terms)
    assert alert.kind == "fleet-missing" and lost.member.id in alert.detail
    with pytest.raises(InputError, match="Give --spent"):
        retire(world, lost)
    with pytest.raises(InputError, match="is running"):
        retire(world, second)
    retire(world, lost, spent)
    world.run(2)
    world.server.restart()
    world.run(30, (20, 20, 0, 20))
    assert 195 < world.book["all"] <= 200
    with pytest.raises(InputError, match="was retired"):
        lost.sync()


def test_books_that_are_put_back_without_a_restart_are_noticed():
    world = World(max_spend=200)
    saved, epoch = world.server.stored, books_of(world).epoch
    world.run(4, (20, 20, 20))
    world.server.stored = saved
    world.replicas[0].sync()
    assert books_of(world).epoch > epoch and len(books_of(world).missing) == 2


@pytest.mark.parametrize("start_alone", [False, True])
def test_a_new_replica_that_finds_none_running_leases_only_if_it_may_start_alone(start_alone):
    world = World(replicas=1, max_spend=10_000)
    world.run(3, (30,))
    spent, world.replicas[0].down_until = world.book["all"], FOR_GOOD
    world.replicas.append(Replica(world, start_alone))
    world.run(40, (30,))
    assert (world.book["all"] > spent) == start_alone


def test_a_copied_or_restored_folder_is_refused():
    world = World(max_spend=100)
    original, copy = world.replicas[0], Replica(world, False)
    copy.disk = original.disk
    world.run(2, (5,))
    copy.start()
    with pytest.raises(InputError, match="copy or was restored"):
        copy.sync()


def test_a_replica_that_lost_unsynced_bids_in_a_power_cut_comes_back_and_still_counts_them():
    world = World(max_spend=50_000)
    replica = world.replicas[0]
    replica.controller.apply(Leased(world.now, 10 * replica.controller.scenario.market.quanta_per_price, 100, ""))
    replica.treasurer.note_synced()
    on_disk = dumped(replica.controller)
    world.run(2, (5, 0, 0))
    replica.controller = loaded(on_disk, object)
    replica.controller.apply(LeaseEnded(lost=True))
    replica.start()
    replica.sync()
    assert books_of(world).entries[replica.member.id].committed[WHOLE_RUN] == 10 > world.book["all"] > 0


def test_a_reload_changes_the_fleets_limit_and_a_stale_restart_does_not():
    world = World(max_spend=1000)
    first, second, stale = world.replicas
    stale.down_until = FOR_GOOD
    change(first, max_spend=50)
    world.run(20, (20, 20, 0))
    assert books_of(world).cap(WHOLE_RUN) == 50 and 25 < world.book["all"] <= 50
    (alert,) = alerts(books_of(world), second.member.id, second.treasurer.claim(world.now).terms)
    assert "limits.max_spend is 1000.0 here and 50.0 in the fleet" in alert.detail
    first.down_until = second.down_until = FOR_GOOD
    world.run(20)
    stale.start()
    with pytest.raises(InputError, match=r"limits\.max_spend is 1000"):
        stale.sync()


def test_the_fleets_figures_are_the_exchanges():
    world = World(max_spend=50_000)
    world.run(4, (10, 20, 30))
    world.run(3)
    seen = standing(books_of(world), "test", world.replicas[1].member.id, "")
    assert (seen["auctions"], Decimal(f"{seen['spend']:.2f}")) == (240, world.book["all"])
    assert [each["state"] for each in seen["replicas"]] == ["running"] * 3
    assert sum(each["learner"] for each in seen["replicas"]) == 1


def test_a_newcomer_that_reaches_an_emptied_server_first_does_not_set_the_fleets_limit():
    world = World(replicas=2, max_spend=100)
    world.server.restart()
    world.limits = {"max_spend": 10_000}
    newcomer = Replica(world, start_alone=False)
    newcomer.sync()
    world.run(3)
    assert books_of(world).cap(WHOLE_RUN) == 100
    with pytest.raises(InputError, match=r"limits\.max_spend is 10000"):
        newcomer.sync()


def test_a_replica_whose_clock_has_jumped_still_reports_what_it_spent_today():
    world = World(replicas=2, now=MIDNIGHT + 100, max_spend_per_day=100)
    ahead, other = world.replicas
    world.run(12, (30, 0))
    assert world.book["all"] > 50
    world.server.restart()
    ahead.start(), other.start()
    claim = ahead.treasurer.claim(world.now + 2 * 86_400)
    world.server.write(ahead.member.revised(*world.server.read(), world.now, claim))
    ahead.down_until = FOR_GOOD
    world.run(30, (0, 30))
    assert 90 < world.book["all"] <= 100


def test_a_lease_that_runs_out_is_not_called_the_days_limit():
    world = World(now=MIDNIGHT + 100, max_spend_per_day=1000)
    first = world.replicas[0]
    first.cut_until = FOR_GOOD
    world.run(20, (40, 0, 0))
    _, denial = first.controller.place(Auctions(100), world.now)
    assert world.book["all"] < 100 and "this replica's lease of the fleet's max_spend_per_day (1,000)" in denial.reason
