"""`plan`."""

import json
from dataclasses import asdict
from pathlib import Path

from bidlens.answers.advice.caveats import check_auctions
from bidlens.answers.figures import amount
from bidlens.auction.adapter import Context, make_adapter
from bidlens.auction.scenario import Scenario
from bidlens.auction.scenario_file import load_scenario, parse_overrides
from bidlens.cli.display import say, show_table
from bidlens.cli.folders import current
from bidlens.daemon.forecast import Narrowing, even_exchange, exchange_like, forecasts, narrowings, paper_auctions
from bidlens.daemon.outlook import outlook
from bidlens.errors import InputError
from bidlens.goals.catalogue import check_scenario

_MOST_NAMED = 3


def plan(source: str, sets: list[str], guess: str | None, budget: float | None, as_json: bool) -> None:
    """Print what the scenario at `source` would cost, with these `sets`, against the rivals of `guess`.

    `budget` takes the place of `limits.max_spend`, and `as_json` prints JSON.
    """
    scenario, basis = _guessed(load_scenario(source, parse_overrides(sets)), guess)
    if scenario.goal.kind == "curves" and not scenario.target.window:
        _plan_target(scenario, basis, budget, as_json)
    else:
        _plan_open_run(scenario, basis, budget, as_json)
    if scenario.limits.max_spend_per_day is not None and not as_json:
        say("This leaves out max_spend_per_day, since it does not know how many auctions a day brings.")


def _plan_open_run(scenario: Scenario, basis: str, budget: float | None, as_json: bool) -> None:
    if budget is not None:
        scenario = scenario.model_copy(update={"limits": scenario.limits.model_copy(update={"max_spend": budget})})
    found, kind = outlook(scenario), scenario.goal.kind
    if as_json:
        print(json.dumps({"basis": basis, "budget": scenario.limits.max_spend, "goal": kind, **asdict(found)}))
        return
    say(f"{'Following the market in windows' if kind == 'curves' else f'Earning {kind}'}, against {basis}:")
    figures = {"Spend": found.spend, **({} if found.earned is None else {"Earned": found.earned})}
    show_table(
        ["Auctions", *figures], [[f"{_rough(found.auctions):,.0f}", *map(amount, map(_rough, figures.values()))]]
    )
    say()
    say(f"{found.reason} These are medians of rehearsals, and only as good as the guess.")


def _rough(figure: float) -> float:
    return float(f"{figure:.2g}")


def _plan_target(scenario: Scenario, basis: str, budget: float | None, as_json: bool) -> None:
    budget, most = scenario.limits.max_spend if budget is None else budget, scenario.limits.max_auctions
    found, limited, theorem = forecasts(scenario), budget is not None or most is not None, paper_auctions(scenario)
    buys = [each.epsilon_for(budget, most) if limited and each.status == "target_met" else None for each in found]
    target = scenario.target
    narrowed = narrowings(scenario, next((each for each in found if each.guarantee == target.guarantee), found[0]))
    if as_json:
        plans = {
            each.guarantee: asdict(each) | {"epsilon_within_limits": epsilon}
            for each, epsilon in zip(found, buys, strict=True)
        }
        more = {"narrowings": list(map(asdict, narrowed)), "theorem_auctions": theorem}
        print(json.dumps({"basis": basis, "budget": budget, **plans, **more}))
        return
    terms = f"epsilon {target.epsilon:g} at gamma {target.gamma:g} and delta {target.delta:g}"
    only = f" for {_asked(target.rivals, target.prices)}" * bool(target.rivals or target.prices)
    say(f"To reach {terms}{only}, against {basis}:")
    rows = [
        [
            each.guarantee,
            f"{_rough(each.auctions):,.0f}",
            amount(_rough(each.spend)),
            *[_accuracy(epsilon)] * limited,
        ]
        for each, epsilon in zip(found, buys, strict=True)
    ]
    show_table(["Guarantee", "Auctions", "Spend", *["Epsilon within the budget and limits"] * limited], rows)
    say()
    for each in (each for each in found if each.status != "target_met"):
        say(f"A {each.guarantee} run would stop there as {each.status}: {each.reason}")
    if len(narrowed) > 1:
        _show_narrowings(narrowed, target.guarantee)
    say(
        "These are medians of rehearsals, and only as good as the guess. "
        f"The paper's theorem asks for {theorem:.0e} auctions."
    )


def _asked(rivals: tuple[str, ...], prices: tuple[float, float] | None) -> str:
    who = f"{len(rivals)} rivals" if len(rivals) > _MOST_NAMED else ", ".join(rivals) or "every rival"
    return who + (" from {:g} to {:g}".format(*prices) if prices else " at every price")


def _show_narrowings(narrowed: list[Narrowing], guarantee: str) -> None:
    """Savings are shown only between runs that would both meet their targets."""
    say(f"A {guarantee} run can ask for less, with target.rivals and target.prices. Every band still holds:")
    rows = []
    for each in narrowed:
        row = [_asked(each.rivals, each.prices), f"{_rough(each.auctions):,.0f}", amount(_rough(each.spend))]
        if each.status != "target_met":
            row += [each.status, ""]
        elif each is not narrowed[0] and narrowed[0].status == "target_met":
            row += [f"{_rough(each.auctions_saved):,.0f}", amount(_rough(each.spend_saved))]
        rows.append(row)
    show_table(["Asked of", "Auctions", "Spend", "Auctions saved", "Spend saved"], rows)
    say()


def _accuracy(epsilon: float | None) -> str:
    return "" if epsilon is None else "no useful band" if epsilon >= 0.5 else f"{max(epsilon, 0.002):.2g}"


def _guessed(scenario: Scenario, guess: str | None) -> tuple[Scenario, str]:
    adapter = make_adapter(Context(scenario))
    check_scenario(scenario, frozenset(adapter.settings.reveals), adapter.segmented)
    if guess is None and not adapter.live:
        return scenario, "the scenario's own rivals"
    folder = scenario.folder
    if guess and (Path(guess).is_dir() or guess.endswith(".json")):
        check_auctions(result := current(Path(guess)))
        exchange, basis = exchange_like(result), f"the rivals estimated in {guess}"
        basis += ", with the busiest segment's in every segment" * ("segments" in exchange)
    elif guess:
        other = load_scenario(guess)
        if make_adapter(Context(other)).live:
            raise InputError(f"--from {guess}: needs a simulated or recorded market, or a result")
        exchange, folder, basis = other.exchange, other.folder, f"the rivals of {guess}"
    else:
        exchange, basis = (
            even_exchange(scenario),
            "three rivals spread evenly over the price range (--from gives a better guess)",
        )
    if scenario.model.kind != "independent" and "features" not in exchange:
        raise InputError("a feature model is planned against a simulated scenario with features; name one with --from")
    if scenario.goal.kind == "surplus" and scenario.goal.value is None and "values" not in exchange:
        raise InputError(
            "a buyer is planned from its values: add --set goal.value=V, or name a scenario with values with --from"
        )
    exchange = exchange | {"reveals": list(adapter.settings.reveals)}
    return scenario.model_copy(update={"exchange": exchange}).located(scenario.origin, folder), basis
