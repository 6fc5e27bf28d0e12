"""What the cells show, whatever the headings say: which rows form an auction, who won it, and what the bids are."""

import numpy as np
from scipy.special import bdtrc

from bidlens.basics.arrays import Bools, Floats, Ints
from bidlens.tables.logs import headers
from bidlens.tables.logs.roles import Roles
from bidlens.tables.logs.sample import FEWEST_ROWS, REPEATING, Sample
from bidlens.tables.numbers import is_blank
from bidlens.tables.sheets import plain, stem

_MOST_COLUMNS = 60  # That are searched
_NEARLY_ALL = 0.9
_MOST = 0.7  # Cancelled auctions have no winner, and the sample cuts some auctions short.
_BY_CHANCE = 1e-3
_FEWEST_GROUPS, _MOST_BIDS = 8, 50  # Auctions in a sample, and their mean size


class Groups:
    """The `sample`'s rows, in groups that share their cells in the columns at `places`.

    Attributes:
        codes: Each row's group.
        sizes: Each group's rows.
    """

    def __init__(self, sample: Sample, *places: int) -> None:
        self._sample = sample
        keys = ["\n".join(key) for key in zip(*map(sample.texts, places), strict=True)]
        _, self.codes, self.sizes = np.unique(keys, return_inverse=True, return_counts=True)

    @property
    def could_be_auctions(self) -> bool:
        """Whether the groups are many, and about as large as auctions are."""
        return max(_FEWEST_GROUPS, len(self.codes) / _MOST_BIDS) <= len(self.sizes) < REPEATING * len(self.codes)

    def variety(self, place: int) -> float:
        """0 if the column at `place` is constant in each group, and 1 if no cell repeats in a group."""
        distinct = len(set(zip(self.codes.tolist(), self._sample.texts(place), strict=True)))
        return (distinct - len(self.sizes)) / max(len(self.codes) - len(self.sizes), 1)

    def have_one_each(self, won: Bools) -> bool:
        """Whether the groups have one of the rows that `won` each, more often than separate auctions would."""
        winners = np.bincount(self.codes, won)[self.sizes > 1]
        ones = int((winners == 1).sum())
        # Two or more independent rows have exactly one win with a chance of about a half at the most.
        beyond_chance = ones and bdtrc(ones - 1, len(winners), 0.5) < _BY_CHANCE
        return bool(beyond_chance and ones >= _MOST * len(winners) and (winners <= 1).mean() >= _NEARLY_ALL)

    def are_counted_by(self, place: int) -> bool:
        """Whether the column at `place` gives the size of each row's group."""
        return bool((self._sample.numbers(place) == self.sizes[self.codes]).mean() >= _MOST)

    def are_numbered_by(self, place: int) -> bool:
        """Whether the column at `place` runs 1, 2, 3 in each group, as a rank or a bid's number does."""
        numbers, sizes = self._sample.numbers(place), self.sizes[self.codes]
        inside = (numbers % 1 == 0) & (numbers <= sizes)
        return len(numbers) >= FEWEST_ROWS and inside.mean() >= _MOST and self.variety(place) >= _NEARLY_ALL

    def share_best(self, strengths: Floats, won: Bools) -> float:
        """The share of the rows that `won` against others, that have their group's greatest of the `strengths`."""
        best = np.full(len(self.sizes), -np.inf)
        np.fmax.at(best, self.codes, strengths)
        contested = won & np.isfinite(strengths) & (self.sizes[self.codes] > 1)
        return float((strengths >= best[self.codes])[contested].mean()) if contested.any() else np.nan

    def winning_side(self, prices: Floats, won: Bools) -> str | None:
        """Whether the rows that `won` have the "highest" of the `prices` or the "lowest"; None if neither."""
        highest, lowest = (self.share_best(sign * prices, won) for sign in (1, -1))
        if won.sum() < _FEWEST_GROUPS or not max(highest, lowest) >= _MOST > min(highest, lowest):
            return None
        return "highest" if highest > lowest else "lowest"


def winner_marks(roles: Roles, sample: Sample) -> tuple[int, Bools] | None:
    """The column that says which bids won, by a flag, a rank or the bidder's name; and the rows that it marks."""
    bidder = roles.peek("bidder", headers.BIDDER)
    named = [roles.places[role] for role in ("result", "winner") if role in roles]
    usual = (roles.peek("mark", [heading]) for heading in headers.MARK)
    for place in named or [place for place in usual if place is not None]:
        cells = sample.texts(place)
        if not named and _holds_codes(roles, sample, place):
            continue
        words = {cell for cell in set(cells) if plain(cell) in headers.WINNING_MARKS}
        won = np.array([cell in words for cell in cells], bool)
        if bidder is not None and (own := (cells == sample.texts(bidder)) & (cells != "")).sum() > won.sum():
            won = own
        if won.any():
            return place, won
    return None


def proven_auction(roles: Roles, sample: Sample) -> int | None:
    """A column that groups the rows with one winner in each group, or as a column of the groups' sizes says."""
    marks = winner_marks(roles, sample)
    counts = [place for place in _spare(roles) if sample.states(place) and sample.holds_counts(place)]
    for place, groups in _groupings(roles, sample) if marks or counts else ():
        if marks and place != marks[0] and groups.have_one_each(marks[1]):
            return place
        if not marks and np.ptp(groups.sizes) and any(groups.are_counted_by(each) for each in counts if each != place):
            return place
    return None


def likely_auction(roles: Roles, sample: Sample) -> int | None:
    """The column that best divides the rows into auctions, where nothing proves that they are bids."""
    bidder = roles.peek("bidder", headers.BIDDER)
    for place, groups in _groupings(roles, sample):
        if bidder is not None:
            fits = place != bidder and groups.variety(bidder) >= _NEARLY_ALL
        else:  # Exports keep an auction's rows together.
            fits = len(groups.sizes) >= _MOST * _runs(groups.codes)
        if fits and stem(roles.sheet.header[place]) not in map(stem, (*headers.TIME, *headers.KNOWN)):
            return place
    return None


def price_columns(roles: Roles, sample: Sample, groups: Groups) -> list[int]:
    """The columns whose cells could be the bids in these `groups`: numbers that vary in a group, and count nothing."""
    return [
        place
        for place in _spare(roles)
        if np.isfinite(sample.numbers(place)).mean() >= 0.5
        and len(set(sample.texts(place))) > 2
        and groups.variety(place) >= 0.5
        and not sample.numbers_rows(place)
        and not groups.are_numbered_by(place)
    ]


def name_columns(roles: Roles, sample: Sample, groups: Groups) -> list[int]:
    """The columns whose cells could be bidders: words that recur in the table, but not within one of the `groups`."""
    return [
        place
        for place in _spare(roles)
        if np.isnan(sample.numbers(place)).all()
        and not any(map(is_blank, set(sample.texts(place))))
        and stem(roles.sheet.header[place]) not in map(stem, (*headers.MARK, *headers.TIME, *headers.LOT))
        and groups.variety(place) >= _NEARLY_ALL
        and sample.distinct_share(place) < REPEATING
    ]


def _holds_codes(roles: Roles, sample: Sample, place: int) -> bool:
    """Whether a column such as `state` holds many numbers, of which 1 is no more a win than any other."""
    numbers = sample.numbers(place)
    return stem(roles.sheet.header[place]) in map(stem, headers.STATUS) and len(set(numbers[np.isfinite(numbers)])) > 2


def _groupings(roles: Roles, sample: Sample) -> list[tuple[int, Groups]]:
    """The columns that could be ids of auctions. The finest come first, and ids before measurements."""
    if "auction" in roles.options.columns:
        return []
    repeating = [place for place in _spare(roles) if sample.distinct_share(place) < REPEATING]
    found = [(place, groups) for place in repeating if (groups := Groups(sample, place)).could_be_auctions]
    return sorted(found, key=lambda each: (-len(each[1].sizes), bool((sample.numbers(each[0]) % 1 > 0).any())))


def _spare(roles: Roles) -> list[int]:
    return roles.spare(bookkeeping=True)[:_MOST_COLUMNS]


def _runs(codes: Ints) -> int:
    return 1 + int((codes[1:] != codes[:-1]).sum())
