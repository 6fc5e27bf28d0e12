"""Cases drawn from the table of abilities. A new row for a setting needs an entry in `EXAMPLES`."""

import random
from dataclasses import dataclass
from functools import cache
from itertools import combinations

from bidlens import Agent, InputError, Scenario, validated
from bidlens.auction.abilities import ABILITIES, SEGMENTED, WATCH, Support, reveal
from bidlens.goals.catalogue import check_scenario

BY_NAME = {ability.name: ability for ability in ABILITIES}
UNPAID = 'market.payment = "none"'
SILENT = "exchange.silence_is_loss"
NOT_IN_FIRST = (
    UNPAID,
    "goal.stop",
    "limits",
)  # They cut a run or its bills short, and the first case is the quick one.
BASE = {"market.min_price": 0, "market.max_price": 10, "market.tick": 0.2, "target.epsilon": 0.1}
RUN_KEYS = {
    "curves": {},
    "windows": {"target.window": 200},
    "private-vectors": {"model.kind": "private-vectors"},
    "common-value": {"model.kind": "common-value", "target.epsilon": 0.45},
    "per-bidder": {"model.kind": "per-bidder"},
    "surplus": {"goal.kind": "surplus", "goal.value": 7},
    "revenue": {"goal.kind": "revenue", "goal.value": 1},
}
LITERAL = {"policy.schedule": "literal", "policy.beta": 0.3, "policy.T": 40}
EXAMPLES = {
    "market": {"market.winner": "lowest"},
    UNPAID: {"market.payment": "none"},
    'market.payment = "second-price"': {"market.payment": "second-price"},
    "goal.value": {"goal.value": 5},
    "goal.stop": {"goal.stop": "settled"},
    "goal.tolerance": {"goal.tolerance": 0.95},
    "goal.horizon": {"goal.horizon": 3000},
    "goal.baseline": {"goal.baseline": 2},
    "goal.control": {"goal.control": 0.3},
    "goal.shadow": {"goal.shadow": True},
    "target.epsilon": {"target.epsilon": 0.4},
    "target.gamma": {"target.gamma": 0.6},
    "target.delta": {"target.delta": 0.4},
    'target.guarantee = "smooth"': {"target.guarantee": "smooth"},
    "target.lipschitz": {"target.lipschitz": 0.5},
    "target.independence": {"target.independence": False},
    "target.window": {"target.window": 300},
    "target.dependence": {"target.dependence": [0.2, 0.4]},
    "target.rivals": {"target.rivals": ["acme"]},
    "target.prices": {"target.prices": [6, 8]},
    "model.min_presence": {"model.min_presence": 0.6},
    'policy.schedule = "random"': {"policy.schedule": "random"},
    'policy.schedule = "literal"': LITERAL,
    "policy.beta": {"policy.beta": 0.02},
    "policy.T": {"policy.T": 25},
    'policy.minimise = "spend"': {"policy.minimise": "spend"},
    "limits": {"limits.max_auctions": 700},
}
BESIDE = {  # Settings without which an example cannot be given, or would make no difference in a short run
    "goal.stop": {"goal.tolerance": 0.95},
    "goal.control": {"goal.baseline": 3},
    "goal.shadow": {"goal.baseline": 3},
    "goal.horizon": {"limits.max_spend": 900},
    "target.gamma": {"target.epsilon": 0.45},
    "target.delta": {"target.epsilon": 0.45},
    "target.rivals": {"target.epsilon": 0.45},
    "target.prices": {"target.epsilon": 0.45},
    "policy.beta": LITERAL,
    "policy.T": LITERAL,
    "Auctions.times": {"limits.max_spend_per_day": 250},
}
COMES_WITH = {  # Likewise for other inputs
    reveal("winner"): "Outcomes.winners",
    reveal("price"): "Outcomes.prices",
    reveal("to_win"): "Outcomes.to_win",
    reveal("revenue"): "Outcomes.revenue",
    'market.payment = "second-price"': "Outcomes.paid",
    "Auctions.fixed": "Auctions.floors",
}
# These choose the kind of run, cannot be left out, or belong to the daemon, whose own tests cover them.
NOT_VARIED = {
    "goal.kind",
    "model.kind",
    "Auctions.ids",
    "Outcomes.ids",
    "Outcomes.fates",
    "daemon",
    "journal",
    "fleet",
    WATCH,
}
VARIED = [name for name in BY_NAME if name not in NOT_VARIED]


@dataclass(frozen=True)
class Case:
    """A kind of `run`, with the table's `inputs` that it is given beside those that it needs, and further `keys`."""

    run: str
    inputs: tuple[str, ...] = ()
    keys: tuple[tuple[str, object], ...] = ()

    def __str__(self):
        return "+".join([self.run, *(name.split(".")[-1].split(" = ")[-1].strip('"') for name in self.inputs)])

    def plus(self, *inputs, **keys):
        return Case(self.run, tuple(dict.fromkeys([*self.inputs, *inputs])), (*self.keys, *keys.items()))

    @property
    def size(self):
        """How many auctions to offer. A common value takes long to learn."""
        return 2400 if self.run == "common-value" else 800

    @property
    def given(self):
        needed = [each.name for each in ABILITIES if each.support(self.run) is Support.NEEDED]
        needed += [
            BY_NAME[name].needs[0] for name in self.inputs if BY_NAME[name].support(self.run) is Support.ONLY_WITH
        ]
        return list(dict.fromkeys([*needed, *self.inputs]))

    @property
    def reveals(self):
        return [name.split('"')[1] for name in self.given if name.startswith("exchange.reveals")]

    @property
    def settings(self):
        """By dotted key."""
        beside, examples = ([table.get(name, {}) for name in self.given] for table in (BESIDE, EXAMPLES))
        tables = [BASE, RUN_KEYS[self.run], *beside, dict(self.keys), *examples]
        return {key: value for table in tables for key, value in table.items()}

    def scenario(self):
        tables = {"exchange": {"adapter": "python"}}
        for key, value in self.settings.items():
            table, name = key.split(".")
            tables.setdefault(table, {})[name] = value
        return validated(Scenario, tables, "")

    def agent(self):
        scenario = self.scenario()
        tables = {name: getattr(scenario, name) for name in ("goal", "limits", "model", "policy")}
        return Agent(
            scenario.market,
            scenario.target,
            **tables,
            reveals=self.reveals,
            segmented=SEGMENTED in self.given,
            silence_is_loss=SILENT in self.given,
        )

    @property
    def accepted(self):
        if any(BY_NAME[name].support(self.run) is Support.REFUSED for name in self.inputs):
            return False
        return _accepts(Case(self.run, tuple(sorted(name for name in self.inputs if name in EXAMPLES))))


@cache
def _accepts(case):
    """Whether the `case`'s settings go together, and no example overwrites another's key."""
    if any(case.settings[key] != value for name in case.inputs for key, value in EXAMPLES[name].items()):
        return False
    try:
        check_scenario(case.scenario(), frozenset(case.reveals))
    except InputError:
        return False
    return True


def covering(run):
    """Accepted cases of this kind of `run`, among which every two inputs that go together do so at least once."""
    bare, shuffler = Case(run), random.Random(0)
    names = [name for name in VARIED if name not in bare.given and name != "target.window" and bare.plus(name).accepted]
    names.sort(key=NOT_IN_FIRST.__contains__)
    left, cases = [pair for pair in combinations(names, 2) if bare.plus(*pair).accepted], []
    while left:
        case, unmet = bare.plus(*left[0]), set(left)
        for name in shuffler.sample(names, len(names)):
            meets_new = any((name, other) in unmet or (other, name) in unmet for other in case.inputs)
            if meets_new and (cases or name not in NOT_IN_FIRST) and case.plus(name).accepted:
                case = case.plus(name)
        left = [pair for pair in left if not set(pair) <= set(case.inputs)]
        cases.append(case)
    return cases
