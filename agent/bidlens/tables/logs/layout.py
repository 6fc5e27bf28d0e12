"""Which columns of a table are loaded, and under which roles."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bidlens.errors import InputError
from bidlens.tables import cells
from bidlens.tables.cells import Column
from bidlens.tables.logs import headers
from bidlens.tables.logs.options import LayoutOptions
from bidlens.tables.logs.questions import Question, UndecidedError
from bidlens.tables.logs.recognition import OUTCOME_OPTIONS, Kind, Recognition
from bidlens.tables.logs.request import feature_columns
from bidlens.tables.logs.roles import Roles
from bidlens.tables.logs.sample import Sample
from bidlens.tables.numbers import is_blank
from bidlens.tables.reader import required_column
from bidlens.tables.sheets import Sheet, plain, stem

PRICES = ("bid", "bid_to", "price", "to_win", "paid", "floor", "revenue", "value", "baseline")
ROW_IS: dict[Kind, str] = {
    "log": "one auction that we took part in",
    "wide": "one price of ours, with a column of counts for each winner",
    "landscape": "one price of ours, with counts of the auctions and of our wins",
    "floors": "one floor of ours, with totals for the auctions that had it",
    "bids": "one bidder's bid in one auction",
    "winners": "one auction that we watched, with its winner and the winning bid",
    "prices": "one auction that we watched, with its best bid",
}
_COUNTED = ("bid", "bid_to", "count", "wins", "losses", "revenue", "time")
_LOGGED = ("bid", "winner", "result", "count", "price", "participants")
_USED: dict[Kind, tuple[str, ...]] = {
    "log": (*_LOGGED, "bid_to", "to_win", "paid", "floor", "revenue", "time"),
    "wide": ("bid", "bid_to", "count", "time"),
    "landscape": _COUNTED,
    "floors": _COUNTED,
    "bids": ("auction", "lot", "bidder", "bid", "time"),
    "winners": ("winner", "price", "count", "participants", "time"),
    "prices": ("price", "count", "time"),
}
_MICROS = 1e-6


@dataclass(frozen=True)
class Purpose:
    """What a table is read for.

    Attributes:
        market: The market's keys that the user has set.
        playing: Whether it is to be played as an exchange, rather than fitted.
        features: The feature columns. Empty means all that have no other use; None, that the model takes none.
        segments: The columns whose values name a segment.
        values: The column of what a win is worth.
        ordered: Whether its auctions are to be gone through one by one, with their values.
        request: The columns that describe an auction to a buyer or a seller.
        categories: Those of them whose numbers are labels.
    """

    market: Mapping[str, Any]
    playing: bool = False
    features: Sequence[str] | None = None
    segments: Sequence[str] = ()
    values: str | None = None
    ordered: bool = False
    request: Sequence[str] = ()
    categories: Sequence[str] = ()


@dataclass(frozen=True)
class Layout:
    """How a table is read.

    Attributes:
        kind: What a row is.
        sheets: Each sheet's columns by role. Beside the roles that users name, there are `divisor`, `value`,
            `currency`, and numbered ones: `w` for a wide table's winners, `x` for features, `request`, `segment` and
            `status`.
        roles: The first sheet's roles, and its columns that have none.
        sample: Some of the first sheet's rows.
        winners: A wide table's headings.
        features: The features' headings.
        rules: The market's keys, as set by the user or implied by the table.
        scales: What each role's prices are multiplied by, where that is not 1.
        notes: What was guessed, in sentences.
    """

    kind: Kind
    sheets: list[dict[str, Column]]
    roles: Roles
    sample: Sample
    winners: list[str]
    features: list[str]
    rules: dict[str, Any]
    scales: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def has(self, role: str) -> bool:
        """Whether some column has this `role`."""
        return role in self.sheets[0]

    def numbered(self, prefix: str) -> list[str]:
        """The roles that are `prefix` and a number."""
        return [role for role in self.sheets[0] if re.fullmatch(rf"{prefix}[0-9]+", role)]

    @property
    def unused(self) -> list[str]:
        """The headings of the columns that play no part."""
        taken = set(map(plain, [*self.winners, *self.features]))
        return [name for place in self.roles.spare() if plain(name := self.roles.sheet.header[place]) not in taken]


def lay_out(sheets: list[Sheet], options: LayoutOptions, purpose: Purpose) -> Layout:
    """Recognise the layout that all `sheets` share, given the user's `options` and the `purpose`.

    Raises:
        InputError: A column is missing, the sheets differ, or an option has no use in this layout.
    """
    for name in options.ignore:
        required_column(sheets[0], name)
    kinds, found = zip(*(_recognised(sheet, options, purpose) for sheet in sheets), strict=True)
    kind, first = kinds[0], found[0]
    for sheet in (sheet for sheet, each in zip(sheets, kinds, strict=True) if each != kind):
        raise InputError(
            f"{sheet.name}: its columns differ from those of {sheets[0].name}, where a row is {ROW_IS[kind]}"
        )
    used = _LOGGED if purpose.features is not None and not purpose.playing else _USED[kind]
    if purpose.ordered or purpose.playing:
        used = tuple(dict.fromkeys((*used, "floor", "baseline", *["value"] * purpose.ordered)))
    _check_options(first.roles, kind, used)
    described = feature_columns(first.roles, first.sample, purpose.request, purpose.categories)
    features, notes = _features(first.roles, kind, purpose), list(first.notes)
    winners = _winners([each.roles for each in found], first.sample) if kind == "wide" else []
    if winners:
        notes.append(f"With no winner column, these were read as counts of each one's wins: {', '.join(winners[:20])}.")
    present = [role for role in used if any(role in each.roles for each in found)]
    statuses = [
        name
        for name in _status_columns(first.roles, first.sample, purpose)
        if name not in (*winners, *features, *purpose.request)
    ]
    layouts = []
    for each in found:
        sheet = each.roles.sheet
        layout = {role: _column(role, each.roles.places.get(role), kind, purpose) for role in present}
        layout |= {
            f"w{place}": Column(sheet.header.index(name) if name in sheet.header else None, "count")
            for place, name in enumerate(winners)
        }
        layout |= {
            f"x{place}": Column(required_column(sheet, name), "number", True) for place, name in enumerate(features)
        }
        layout |= {
            f"segment{place}": Column(required_column(sheet, name)) for place, name in enumerate(purpose.segments)
        }
        layout |= {
            role: replace(column, index=required_column(sheet, name))
            for (role, column), name in zip(described.items(), purpose.request, strict=True)
        }
        layout |= {f"status{place}": Column(sheet.find(name)) for place, name in enumerate(statuses)}
        named = {"divisor": options.relative_to, "value": purpose.values}
        layout |= {role: Column(required_column(sheet, name), "price") for role, name in named.items() if name}
        if "currency" not in map(plain, purpose.segments) and any(
            other.find("currency") is not None for other in sheets
        ):
            layout["currency"] = Column(sheet.find("currency"))
        layouts.append(layout)
    scales = _scales([each.roles for each in found], present)
    rules = {**first.rules, **purpose.market}
    return Layout(kind, layouts, first.roles, first.sample, winners, features, rules, scales, notes)


def _recognised(sheet: Sheet, options: LayoutOptions, purpose: Purpose) -> tuple[Kind, Recognition]:
    roles = Roles(sheet, options, purpose.features or ())
    recognition = Recognition(roles, Sample(sheet, options.filters), purpose.market)
    if sheet.headless and not options.columns:
        raise _no_header(roles, recognition.sample)
    if purpose.playing:
        kind = recognition.for_playing()
    elif purpose.features is not None:
        kind = recognition.for_features()
    else:
        kind = recognition.for_history() if purpose.ordered else recognition.for_fit()
        roles.pick("time", [name for name in headers.TIME if name not in map(plain, purpose.segments)])
    # A stored run of a file with the plain heading "auction" must go on meeting the same auctions.
    if kind == "bids" and not (purpose.playing and roles.is_named("auction", ["auction"])):
        roles.pick("lot", headers.LOT)
    return kind, recognition


def _no_header(roles: Roles, sample: Sample) -> InputError:
    """It offers the whole command where one column holds won or lost, and one other holds prices."""
    option, places = roles.options.option, range(len(roles.sheet.header))
    flags = [at for at in places if set(map(plain, sample.states(at) or ["?"])) <= {*headers.YES, *headers.NO}]
    numeric = [at for at in places if np.isfinite(sample.numbers(at)).all() and not sample.numbers_rows(at)]
    prices = [at for at in numeric if at not in flags]
    problem = "the header is missing: the first row holds data. Name the columns by their positions, from 1"
    if len(flags) == len(prices) == 1:
        columns = f"{option('column', f'bid={prices[0] + 1}')} {option('column', f'result={flags[0] + 1}')}"
        return UndecidedError(roles.sheet.name, [Question(f"{problem}.", {"If it is our bid and who won": columns})])
    return InputError(f"{roles.sheet.name}: {problem}, with {option('column', 'ROLE=POSITION')}, or add a header")


def _check_options(roles: Roles, kind: Kind, used: Sequence[str]) -> None:
    options = roles.options
    accepted = (*used, "auction", *("winner", "result") * (kind == "bids"))  # These mark the winning bids.
    idle = [
        options.option("column", f"{role}={name}")
        for role, name in options.columns.items()
        if name and role in roles and role not in accepted
    ]
    nameless = kind == "bids" and "bidder" not in roles
    if options.repeats and (kind != "bids" or nameless):
        idle.append(options.option("repeats", options.repeats))
    if options.us and (kind in ("winners", "prices") or nameless):
        idle.append(options.option("us", options.us[0]))
    if idle:
        model = " under a model with features" * (used is _LOGGED)
        row = "one bid, with no bidder's name" if nameless else ROW_IS[kind]
        raise InputError(f"{roles.sheet.name}: {idle[0]} has no use{model}, where a row is {row}; remove it")


def _features(roles: Roles, kind: Kind, purpose: Purpose) -> list[str]:
    if purpose.features is None:
        return []
    taken = set(map(plain, [*purpose.segments, *purpose.request, *filter(None, [purpose.values])]))
    spare = (roles.sheet.header[place] for place in roles.spare(bookkeeping=purpose.playing))
    features = list(purpose.features) or [name for name in spare if plain(name) not in taken]
    if not purpose.playing and (not features or kind == "wide"):
        raise InputError(
            f"{roles.sheet.name}: this model needs one row an auction, with a winner and a column for each feature"
        )
    return features


def _winners(found: list[Roles], sample: Sample) -> list[str]:
    names = {each.sheet.header[place] for each in found for place in each.spare()}
    winners = sorted(name for name in names if plain(name) not in headers.TOTAL)
    first = found[0]
    if len(winners) + ("count" in first) < 2:
        required_column(first.sheet, "winner", remedy=f". Use {OUTCOME_OPTIONS}")
        raise InputError(f"{first.sheet.name}: no column says who won. Use {OUTCOME_OPTIONS}")
    for place in (place for place in first.spare() if first.sheet.header[place] in winners):
        filled = [not is_blank(cell) for cell in sample.texts(place)]
        if sum(filled) > 1 and np.isnan(sample.numbers(place)[filled]).all():
            ignoring = first.options.option("ignore", first.sheet.header[place])
            raise InputError(
                f"{first.sheet.name}: no column says who won. Use {OUTCOME_OPTIONS}. If each winner has a column of "
                f"counts instead, leave out the others, as with {ignoring}"
            )
    return winners


def _status_columns(roles: Roles, sample: Sample, purpose: Purpose) -> list[str]:
    """The columns that may mark a row as called off, unless the user has chosen from their values."""
    options, header = roles.options, roles.sheet.header
    settled = [*options.ignore, *purpose.segments, *(each.column for each in options.filters if each.keeps)]
    telling, uses = set(map(stem, (*headers.STATUS, *headers.CALLED_OFF))), Counter(map(plain, header))
    return [
        name
        for place, name in enumerate(header)
        if place not in roles.places.values()
        and plain(name) not in map(plain, ["", *settled])
        and uses[plain(name)] == 1
        and (stem(name) in telling or not set(map(plain, sample.states(place))).isdisjoint(headers.CALLED_OFF))
    ]


def _column(role: str, place: int | None, kind: Kind, purpose: Purpose) -> Column:
    holds: cells.Kind = "price" if role in PRICES else "count" if role in ("count", "wins", "losses") else "name"
    if role in ("value", "baseline"):  # A negative one is counted, and is no reason to stop.
        holds = "number"
    needed = (
        ["auction"] if kind == "bids" else ["bid", "count", *["price"] * (kind == "prices" and not purpose.playing)]
    )
    if purpose.ordered and kind == "log":  # An empty price is a pass.
        needed.remove("bid")
    return Column(place, holds, role in needed and place is not None)


def _scales(found: list[Roles], present: list[str]) -> dict[str, float]:
    """The user's scale for every price, or else a millionth for each column whose heading ends in "micros"."""
    options, priced = found[0].options, [role for role in present if role in PRICES]
    if options.scale:
        return dict.fromkeys(priced, options.scale)
    micros = [
        {role for role in priced if role in each and plain(each.heading(role)).endswith("micros")} for each in found
    ]
    for roles in (roles for roles, each in zip(found, micros, strict=True) if each != micros[0]):
        raise InputError(f"{roles.sheet.name}: only some of the tables have prices in micros; convert them")
    # Whoever names such a column for the bid may want the result in its units, and is only warned.
    if options.relative_to or (found[0].given("bid") and "bid" in micros[0] and micros[0] == set(priced)):
        return {}
    return dict.fromkeys(sorted(micros[0]), _MICROS)
