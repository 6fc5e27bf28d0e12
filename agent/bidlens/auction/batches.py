"""What passes between an adapter and the agent: batches of auctions, bids and outcomes.

Prices here are in the user's units. Every column has one entry an auction, and lists are accepted wherever arrays are.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bidlens.basics.arrays import Bools, Floats, Ints


class Fate(IntEnum):
    """How a bid ended. A final report overrules provisional ones; otherwise the greater one stands."""

    UNKNOWN = 0  # No news of the result; such an outcome can still name the winner
    VOID = 3  # Our bid never competed
    LOST = 4
    WON = 5  # For a seller: no rival met the reserve


@dataclass(frozen=True)
class Named:
    """Names for a whole batch at once, as a faster form of a list of names. The agent learns a name when it is used.

    Attributes:
        names: Rivals, or segments.
        codes: For winners and segments, each auction's index into `names`, or -1 for none. For participants,
            `codes[k, r]` is true if `names[r]` joins auction k.
    """

    names: Sequence[str]
    codes: ArrayLike


class Served(NamedTuple):
    """A reserve that an auction took from `Desk.trials`, its arm, and the `propensity` that it had of that arm."""

    price: float
    control: bool
    propensity: float


@dataclass(frozen=True)
class Auctions:
    """Auctions on offer.

    Attributes:
        ids: Their string ids, or just how many there are, in which case the agent numbers them.
        features: Columns by name, or a DataFrame, from which a buyer or a seller prices. Strings make a category and
            numbers a quantity; None or NaN is missing. Or an array (auction, feature), for the models that use one.
        participants: The rivals who join each, where the exchange says so beforehand.
        floors: A price on the losing side of the floor is a pass. NaN is no floor.
        multipliers: How many units a win is charged for.
        values: What a win is worth to a buyer, or costs a tenderer; to a seller, what the unsold item is worth.
            Without this column, `Goal.value` applies. A buyer passes where one is missing, negative or not a number.
        segments: A label each. Auctions with the same label share a curve.
        billing_windows: Seconds in which a bill may still come, or NaN. The bid's money is held that long.
        times: Seconds since 1970; by default, when the auctions arrive.
        baselines: What your present bidder, or floor rule, would have asked; NaN for none.
        fixed: True where the floor is the only price, as in a fixed-price deal. A buyer pays it or passes.
        served: For a seller's auctions that have already run, the reserve that each had. It stands as our price.

    Example:
        >>> len(Auctions(2, values=[4.0, 6.5], segments=["banner", "video"]))
        2
    """

    ids: Sequence[str] | int
    features: Mapping[str, Any] | ArrayLike | None = None
    participants: Sequence[Sequence[str]] | Named | None = None
    floors: ArrayLike | None = None
    multipliers: ArrayLike | None = None
    values: ArrayLike | None = None
    segments: Sequence[str] | Named | None = None
    billing_windows: ArrayLike | None = None
    times: ArrayLike | None = None
    baselines: ArrayLike | None = None
    fixed: ArrayLike | None = None
    served: Sequence[Served] | None = None

    def __len__(self) -> int:
        return int(self.ids) if isinstance(self.ids, int | np.integer) else len(self.ids)


@dataclass(frozen=True)
class Bids:
    """The agent's answer to some auctions.

    Attributes:
        ids: The auctions' own, or the agent's numbers; -1 for an auction that it did not take.
        prices: NaN is a pass.
        repeated: True where the auction was offered before and the price is the earlier one.
        control: True where the auction kept its baseline.
        faults: From a `Desk`: by position, what is wrong with each auction that had a bad entry.
    """

    ids: Sequence[str] | Ints
    prices: Floats
    repeated: Bools | None = None
    control: Bools | None = None
    faults: Mapping[int, str] | None = None

    def __len__(self) -> int:
        return len(self.prices)

    @property
    def placed(self) -> Ints:
        """The positions that hold a bid."""
        return np.flatnonzero(~np.isnan(self.prices))


@dataclass(frozen=True)
class Outcomes:
    """What became of some bids, in any order and any number of times. NaN or None means not known.

    Never report a timeout as a loss or a void, since the bid may have won: say nothing.

    Attributes:
        ids: As in the `Bids`.
        fates: Members of `Fate`.
        winners: The winning rival, on our losses.
        prices: The winning rival's own bid, never a clearing price.
        paid: In price units, times any multiplier. A final win without it is charged the most that it could have cost.
        final: An outcome that is not final can be added to or overruled later, and such a win keeps its money held.
        to_win: The best rival bid, on wins as well.
        revenue: For a seller, what the sale fetched, in price units times any multiplier.

    Example:
        >>> len(Outcomes([0, 1], [Fate.WON, Fate.LOST], winners=[None, "acme"]))
        2
    """

    ids: Sequence[str] | Ints
    fates: Sequence[Fate] | Ints
    winners: Sequence[str | None] | Named | None = None
    prices: ArrayLike | None = None
    paid: ArrayLike | None = None
    final: bool | Sequence[bool] | Bools = True
    to_win: ArrayLike | None = None
    revenue: ArrayLike | None = None

    def __len__(self) -> int:
        return len(self.ids)
