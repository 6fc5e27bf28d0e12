"""Checks that every accepted combination of the table of abilities must pass."""

import dataclasses
from functools import cache

import numpy as np
import pytest

from battery import page
from battery.cases import BESIDE, BY_NAME, COMES_WITH, EXAMPLES, UNPAID, VARIED, Case, covering
from battery.exchange import play
from bidlens import Auctions, InputError, Outcomes, Result, Scenario
from bidlens.auction.abilities import HISTORY, RUNS, SEGMENTED, Support, reveal
from bidlens.auction.scenario import Reveal
from bidlens.daemon.run import replayed

ECHOES = ("rules", "goal", "target", "limits", "model")  # A result repeats its settings, which is not to use them.
NAMES = (reveal("winner"), "Outcomes.winners")


def combinations_of(run):
    """The run on its own and with segments, and then with every pair of inputs. One of the fullest is quick."""
    named = Case(run, NAMES if run != "revenue" else ())
    fullest, *rest = covering(run)
    slow = [Case(run), named.plus(SEGMENTED, "Auctions.segments"), *rest]
    return [
        pytest.param(fullest, id=f"{run}-0"),
        *(pytest.param(case, id=f"{run}-{place}", marks=pytest.mark.slow) for place, case in enumerate(slow, 1)),
    ]


def cells(*kinds, but=None):
    return [
        pytest.param(run, name, id=f"{run}-{name}")
        for run in RUNS
        for name in VARIED
        if BY_NAME[name].support(run) in kinds and name != but
    ]


def test_the_table_lists_every_key_reveal_and_column():
    tables = {name: field.annotation for name, field in Scenario.model_fields.items() if name != "exchange"}
    keys = [
        key
        for name, table in tables.items()
        if name not in BY_NAME
        for key in (f"{name}.{key}" for key in getattr(table, "model_fields", ["*"]))
    ]
    columns = [f"{batch.__name__}.{each.name}" for batch in (Auctions, Outcomes) for each in dataclasses.fields(batch)]
    listed = {name.partition(" = ")[0] for name in BY_NAME} | set(BY_NAME)
    assert {*keys, *columns, *map(reveal, Reveal.__args__)} - listed == set()
    assert all(len(ability.cells.split()) == len(RUNS) for ability in BY_NAME.values())
    settings = [name for name in VARIED if not BY_NAME[name].is_column and not name.startswith("exchange.")]
    assert set(settings) - set(EXAMPLES) == {SEGMENTED, HISTORY}


@pytest.mark.parametrize("case", [case for run in RUNS for case in combinations_of(run)])
def test_a_combination_resumes_replays_keeps_its_cap_and_is_reported(case, tmp_path):
    print(case)  # Shown if it fails
    count, caps = case.size, ["limits.max_spend", *["limits.max_spend_per_day"] * ("Auctions.times" in case.inputs)]
    cap = round(0.9 * play(case.plus(**dict.fromkeys(caps, 1e6)), count).billed) + 1  # So that it binds, and late
    case = case.plus(**dict(zip(caps, (cap, 0.4 * cap), strict=False)))
    whole, broken = play(case, count), play(case, count, reopen_in=tmp_path / "run")
    np.testing.assert_array_equal(broken.prices, whole.prices)
    assert broken.result.data == whole.result.data
    assert whole.result.auctions or whole.result.status == "target_met"  # As a second-price buyer is from the start

    whole.agent.save(tmp_path / "whole")
    again = replayed(tmp_path / "whole")
    if whole.result.status == "running":  # To a replay, it was interrupted.
        again |= {key: whole.result.data[key] for key in ("status", "reason", "phase")}
        again["warnings"] = [each for each in again["warnings"] if not each.startswith("Bills of up to")]
    assert again == whole.result.data
    assert whole.billed <= cap and whole.result.spend + whole.result.books.reserved <= cap + 1e-9
    assert all(day["spend"] + day["reserved"] <= 0.4 * cap + 1e-9 for day in whole.result.data.get("days", ()))

    stored = Result.load(whole.result.save(tmp_path / "report"))
    assert stored.data == whole.result.data and stored.summary()
    assert "</html>" in (tmp_path / "report" / "report.html").read_text("utf-8")


@pytest.mark.parametrize(("run", "name"), cells(Support.REFUSED))
def test_a_refusal_names_the_key(run, name):
    keys = "|".join(key.split(".")[1] for key in EXAMPLES.get(name, {}) | BESIDE.get(name, {}))
    with pytest.raises(InputError, match=rf"^Agent: \w+\.({keys})" if keys else name):
        play(Case(run, (name,)), 100)


@cache
def outcome(case, count):
    played = play(case, count)
    data = {key: value for key, value in played.result.data.items() if key not in (*ECHOES, "warnings")}
    return np.nan_to_num(played.prices, nan=-1).tolist(), data, played.result.warnings


@pytest.mark.parametrize(("run", "name"), cells(Support.WARNED, Support.CONDITIONAL))
def test_an_input_that_has_no_effect_is_warned_of(run, name):
    ability, bare = BY_NAME[name], Case(run)
    if name == "Outcomes.paid" and run != "revenue":
        bare = bare.plus(UNPAID)
    if ability.support(run) is Support.CONDITIONAL and set(ability.needs) & set(bare.given):
        pytest.skip("this kind of run always has what the input needs")
    if name == "Auctions.segments" and ability.support(run) is Support.CONDITIONAL:
        pytest.skip("the first auctions' segments make it a run with segments")
    added = set(outcome(bare.plus(name), 100)[2]) - set(outcome(bare, 100)[2])
    assert any(warning == ability.message or warning.startswith(f"{name} is not used") for warning in added)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("run", "name"), cells(Support.USED, Support.CONDITIONAL, Support.ONLY_WITH, but="Auctions.participants")
)
def test_an_input_that_is_used_changes_the_bids_or_the_result(run, name):
    """Participants are left out, since they must come whenever they are revealed, and that is tested."""
    ability, without = BY_NAME[name], Case(run, NAMES if run != "revenue" else ())
    without = without.plus(*(need for need in ability.needs[:1] if need in BY_NAME and need != SEGMENTED))
    without = without.plus(*(COMES_WITH[each] for each in [*without.given, name] if each in COMES_WITH))
    without = Case(run, tuple(each for each in without.inputs if each != name), without.keys)
    pair = without.plus(**BESIDE.get(name, {})), without.plus(name)
    longer = [without.size, 4 * without.size]  # Some settings matter only once the search is over.
    assert any(outcome(pair[0], count)[:2] != outcome(pair[1], count)[:2] for count in longer)


def test_the_manuals_table_is_current():
    assert page.table() in page.PAGE.read_text("utf-8"), "run python tests/battery/page.py"
