"""What each kind of run does with each setting and each column of a batch.

Refusals, warnings about unused input, docs/abilities.md and the battery in tests/battery all come from this table.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import StrEnum

from bidlens.auction.scenario import Goal
from bidlens.auction.settings import Settings
from bidlens.errors import InputError

RUNS = ("curves", "windows", "private-vectors", "common-value", "per-bidder", "surplus", "revenue")


class Support(StrEnum):
    """What a kind of run does with one input."""

    USED = "u"
    CONDITIONAL = "c"  # Used together with one of `Ability.needs`, and otherwise warned of
    ONLY_WITH = "o"  # Used together with one of `Ability.needs`, and otherwise refused
    NEEDED = "n"
    MET = "m"  # The run does as it asks anyway
    WARNED = "w"
    REFUSED = "r"


@dataclass(frozen=True)
class Ability:
    """One input, and what becomes of it.

    Attributes:
        name: A whole table of the scenario, a key, a key with one value, or a column of `Auctions` or `Outcomes`.
        cells: A letter of `Support` for each of `RUNS`.
        needs: Other inputs, any one of which makes a conditional one count.
        message: Replaces the usual refusal or warning.
    """

    name: str
    cells: str
    needs: tuple[str, ...] = ()
    message: str = ""

    def support(self, run: str) -> Support:
        """In this kind of `run`. A goal that is not in the table looks after its own inputs."""
        return Support(self.cells.split()[RUNS.index(run)]) if run in RUNS else Support.USED

    @property
    def is_column(self) -> bool:
        """Whether it comes with each batch, and not with the settings."""
        return self.name.startswith(("Auctions.", "Outcomes."))


def reveal(name: str) -> str:
    """How the table calls the entry of `exchange.reveals` with this `name`."""
    return f'exchange.reveals = "{name}"'


SEGMENTED, HISTORY, WATCH = "segments", "history", "--watch"
WINNER, PRICE, TO_WIN, PARTICIPANTS, REVENUE = map(reveal, ("winner", "price", "to_win", "participants", "revenue"))
_FIRST_PRICE, _SECOND_PRICE = 'market.payment = "first-price"', 'market.payment = "second-price"'
_COMPARING = ("goal.control", "goal.shadow")
_BUYER_PAYS = 'market.payment: a buyer pays "first-price" or "second-price"; a seller\'s goal is "revenue"'
_NO_HISTORY = 'only goal.kind = "surplus" or "revenue" starts from history; for curves, use bidlens fit'
_ONE_WRITER = (
    'fleet: serves goal.kind = "surplus" or "revenue". A certificate has one writer, so learn curves in one process'
)
_NO_PRICES = "This model does not use revealed winning bids."
_NO_WATCH = "--watch has no effect on this run, which follows the market without stopping anyway."
_POOLS = "Auctions came with segments, but this run pools them: it began without segments, or its model takes none."
_WHY = {WINNER: ", which needs the winners' names"}

# fmt: off
ABILITIES = (
    #                                         curves
    #                                         | windows
    #                                         | | private-vectors
    #                                         | | | common-value
    #                                         | | | | per-bidder
    #                                         | | | | | surplus
    #                                         | | | | | | revenue
    Ability("market",                        "u u u u u u u"),
    Ability('market.payment = "none"',       "u u u u u r n", message=_BUYER_PAYS),
    Ability(_SECOND_PRICE,                   "u u u u u u r"),
    Ability("goal.kind",                     "u u u u u u u"),
    Ability("goal.value",                    "r r r r r u u"),
    Ability("goal.stop",                     "r r r r r u u"),
    Ability("goal.tolerance",                "r r r r r u u"),
    Ability("goal.horizon",                  "r r r r r u r"),
    Ability("goal.baseline",                 "r r r r r c u", _COMPARING),
    Ability("goal.control",                  "r r r r r u u"),
    Ability("goal.shadow",                   "r r r r r u u"),
    Ability("target.epsilon",                "u u u u u u u"),
    Ability("target.gamma",                  "u u w u u u u"),
    Ability("target.delta",                  "u u u u u u u"),
    Ability('target.guarantee = "smooth"',   "u r r u r r r"),
    Ability("target.lipschitz",              "u r r u r r r"),
    Ability("target.independence",           "u m r u r m m"),
    Ability("target.window",                 "u u r r r r r"),
    Ability("target.dependence",             "c c r r r r r", (WINNER,)),
    Ability("target.rivals",                 "o r r r r r r", (WINNER,)),
    Ability("target.prices",                 "u r r r r r r"),
    Ability("model.kind",                    "u u u u u r r"),
    Ability("model.min_presence",            "c c w c w r r", (PARTICIPANTS, SEGMENTED)),
    Ability('policy.schedule = "random"',    "u u u u u r r"),
    Ability('policy.schedule = "literal"',   "u r r u r r r"),
    Ability("policy.beta",                   "u r r u r r r"),
    Ability("policy.T",                      "u r r u r r r"),
    Ability('policy.minimise = "spend"',     "u r r u r r r"),
    Ability("limits",                        "u u u u u u u"),
    Ability("daemon",                        "u u u u u u u"),
    Ability("journal",                       "u u u u u u u"),
    Ability("fleet",                         "r r r r r u u", message=_ONE_WRITER),
    Ability(WATCH,                           "u w u u u c c", ('goal.stop = "settled"',), _NO_WATCH),
    Ability(HISTORY,                         "r r r r r u u", message=_NO_HISTORY),
    Ability(SEGMENTED,                       "u u w w w m m", message=_POOLS),
    Ability("exchange.silence_is_loss",      "u u u u u u u"),
    Ability(WINNER,                          "u u n u n u w"),
    Ability(PRICE,                           "u u u w w u w", message=_NO_PRICES),
    Ability(TO_WIN,                          "u u u w w u w", message=_NO_PRICES),
    Ability(PARTICIPANTS,                    "c c u c u w w", (WINNER,)),
    Ability(REVENUE,                         "w w w w w w n"),
    Ability("Auctions.ids",                  "n n n n n n n"),
    Ability("Auctions.features",             "w w n n n u u"),
    Ability("Auctions.participants",         "c c c c c w w", (PARTICIPANTS,)),
    Ability("Auctions.floors",               "u u u u u u u"),
    Ability("Auctions.multipliers",          "u u u u u u u"),
    Ability("Auctions.values",               "w w w w w u u"),
    Ability("Auctions.segments",             "c c w w w u u", (SEGMENTED,), _POOLS),
    Ability("Auctions.billing_windows",      "u u u u u u u"),
    Ability("Auctions.times",                "u u u u u u u"),
    Ability("Auctions.baselines",            "w w w w w c u", _COMPARING),
    Ability("Auctions.fixed",                "w w w w w u w"),
    Ability("Auctions.served",               "w w w w w w u"),
    Ability("Outcomes.ids",                  "n n n n n n n"),
    Ability("Outcomes.fates",                "n n n n n n n"),
    Ability("Outcomes.final",                "u u u u u u u"),
    Ability("Outcomes.winners",              "c c c c c c w", (WINNER,)),
    Ability("Outcomes.prices",               "c c c w w c w", (PRICE, TO_WIN)),
    Ability("Outcomes.to_win",               "c c c w w c w", (TO_WIN,)),
    Ability("Outcomes.paid",                 "c c c c c u w", (_FIRST_PRICE, _SECOND_PRICE)),
    Ability("Outcomes.revenue",              "w w w w w w u"),
)
# fmt: on


@dataclass(frozen=True)
class Asked:
    """What a run or a fit is asked to do.

    Attributes:
        run: Its column of the table: one of `RUNS`, or a goal of someone else's.
        inputs: Its settings, by the table's names.
    """

    run: str
    inputs: frozenset[str]

    @classmethod
    def of(cls, tables: Iterable[object], reveals: Iterable[str], *flags: str) -> "Asked":
        """For these `tables` of settings, `reveals` and `flags`, which are `SEGMENTED` and `WATCH`."""
        values: dict[str, object] = {}
        inputs = {*flags, *map(reveal, reveals)}
        for table in (each for each in tables if isinstance(each, Settings)):
            inputs.add(type(table).__name__.lower())
            usual = Goal(kind=table.kind) if isinstance(table, Goal) else None  # A default may depend on the kind.
            for key, field in type(table).model_fields.items():
                name = f"{type(table).__name__.lower()}.{key}"
                value = values[name] = getattr(table, key)
                default = getattr(usual, key) if usual and key != "kind" else field.default
                inputs.update([name] * (value != default), [f'{name} = "{value}"'] * isinstance(value, str))
        kinds = values.get("goal.kind", "curves"), values.get("model.kind", "independent")
        run = next((kind for kind in kinds if kind not in ("curves", "independent")), None)
        return cls(str(run or ("windows" if "target.window" in inputs else "curves")), frozenset(inputs))

    def check(self, *more: str) -> None:
        """Raise an `InputError` if one of the settings, or of these `more` inputs, is refused, or one is missing."""
        for ability in (each for each in ABILITIES if not each.is_column):
            support, (key, _, value) = ability.support(self.run), ability.name.partition(" = ")
            if support is Support.NEEDED and ability.name not in self.inputs:
                verb = "include" if key == "exchange.reveals" else "be"
                raise InputError(f"{key}: must {verb} {value} for {self._cause(ability)}{_WHY.get(ability.name, '')}")
            if support is Support.ONLY_WITH and ability.name in self.inputs and self.inputs.isdisjoint(ability.needs):
                raise InputError(f"{key}: does not apply without {' or '.join(ability.needs)}; remove it")
            if support is Support.REFUSED and ability.name in (*self.inputs, *more):
                if (cause := self._cause(ability)) == "target.window":
                    raise InputError(f"{ability.name}: does not apply with {cause}; remove one of them")
                raise InputError(ability.message or f"{key}: does not apply to {cause}; remove it")

    @property
    def warnings(self) -> list[str]:
        """One for each setting that is accepted and has no effect."""
        return list({warning: None for ability, warning in self._unused() if ability.name in self.inputs})

    def unused_columns(self, batch: str) -> dict[str, str]:
        """The columns of a `batch`, "Auctions" or "Outcomes", that would have no effect, each with its warning."""
        prefix = f"{batch}."
        return {each.name.removeprefix(prefix): text for each, text in self._unused() if each.name.startswith(prefix)}

    def _unused(self) -> Iterator[tuple[Ability, str]]:
        for ability in ABILITIES:
            support = ability.support(self.run)
            if support is Support.WARNED:
                yield ability, ability.message or f"{ability.name} is not used with {self._cause(ability)}."
            elif support is Support.CONDITIONAL and self.inputs.isdisjoint(ability.needs):
                yield ability, ability.message or f"{ability.name} is not used without {' or '.join(ability.needs)}."

    def _cause(self, ability: Ability) -> str:
        """The setting to blame: the goal, unless the same goal's plain run treats the `ability` otherwise."""
        if self.run in ("surplus", "revenue"):
            return f'goal.kind = "{self.run}"'
        if len({ability.support(run) for run in RUNS[: RUNS.index("surplus")]}) == 1:
            return 'goal.kind = "curves"'
        if self.run == "windows" and ability.support("curves") is not ability.support(self.run):
            return "target.window"
        return f'model.kind = "{"independent" if self.run in ("curves", "windows") else self.run}"'
