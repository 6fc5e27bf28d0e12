"""The sections of `result.json` that no estimator writes: a curve's lines, a run's books, and what a table held."""

from msgspec import Struct

from bidlens.basics.arrays import Floats, Ints
from bidlens.estimators.findings import Section


class WinChances(Struct, frozen=True):
    """Our chance of winning at each of the `prices` that were tried, between `lower` and `upper`."""

    prices: Floats
    estimate: Floats
    lower: Floats
    upper: Floats


class CurveEntry(Section, frozen=True):
    """One curve, whose lines run parallel to the result's prices. docs/format.md describes the fields."""

    cdf: Floats
    lower: Floats
    upper: Floats
    learned_range: tuple[float, float] | None
    guarantee: str = "none"
    best_guess: Floats | None = None
    wins: int | None = None
    presence: float | None = None
    presence_range: tuple[float, float] | None = None
    too_rare: bool = False
    win_chances: WinChances | None = None

    @property
    def best(self) -> Floats:
        """`best_guess`, which is stored only where it differs from `cdf`."""
        return self.cdf if self.best_guess is None else self.best_guess


class ProbeCounts(Struct, frozen=True):
    """How many `auctions` we bid in at each of the `prices`, and our `wins`."""

    prices: Floats
    auctions: Ints
    wins: Ints


class Probed(Section, frozen=True):
    """The key `probes`."""

    probes: ProbeCounts


class Books(Section, frozen=True):
    """A run's phase, money and course. A fit has none, and nor has a segment or window.

    Attributes:
        unknown: Bids without an outcome.
        reserved: Money held for bids that may yet be charged.
        widest: As in `Analysis`.
        history: Auctions, spend and `widest` at each interim analysis.
        earned: Set if the goal is to earn.
        bills_due_by: Set while bills are outstanding; in seconds since the epoch.
        observed: Auctions that were priced elsewhere, or came from a log.
    """

    phase: str
    unknown: int
    reserved: float
    widest: float
    history: Floats
    earned: float | None = None
    bills_due_by: float | None = None
    observed: int = 0


class Arm(Struct, frozen=True):
    """The `auctions` that one arm bid in, with its `spend` and what it `earned`."""

    auctions: int
    spend: float
    earned: float


class BothArms(Struct, frozen=True):
    """The auctions that kept their baseline, as `control`, and the `treated` rest."""

    control: Arm
    treated: Arm


class Arms(Section, frozen=True):
    """The key `arms`. It covers the whole run, so its figures add up to the run's."""

    arms: BothArms


class TableReading(Struct, frozen=True):
    """How a table was read.

    Attributes:
        layout: What a row is.
        reading: All of it, in sentences.
        relative_to: The column that the prices were divided by.
        without_us: Whether our own bids were named, and so are left out of the rivals'.
    """

    layout: str
    reading: list[str]
    relative_to: str | None = None
    without_us: bool = False


class FromTable(Section, frozen=True):
    """The key `table`."""

    table: TableReading


class Features(Section, frozen=True):
    """The headings of the `features`, in the order of the weights."""

    features: list[str]


class StartTime(Section, frozen=True):
    """When a window begins (`from_time`), as the table writes it."""

    from_time: str


class FloorTotals(Struct, frozen=True):
    """Totals at each floor. Arrays run in parallel, and revenue is in price units.

    Attributes:
        prices: The floors, ascending.
        auctions: How many auctions had each.
        sold: How many of those sold; None if the table does not say.
        revenue: What they fetched.
        rows: How many of the table's rows they came from.
        squares: The sum over those rows of the revenue squared, divided by the row's auctions.
    """

    prices: Floats
    auctions: Floats
    sold: Floats | None
    revenue: Floats
    rows: Floats
    squares: Floats


class RevenueByFloor(Section, frozen=True):
    """The key `revenue_by_floor`."""

    revenue_by_floor: FloorTotals


class KeptBids(Struct, frozen=True):
    """Whole auctions, kept for advice: all of them, or a random sample if there are over 200,000 bids.

    Attributes:
        auctions: How many the table has, or its last window.
        names: The rivals.
        sizes: The number of rivals' bids in each kept auction.
        bidders: For each bid, auction after auction, an index into `names`.
        bids: Its price, not rounded to the tick.
    """

    auctions: int
    names: list[str]
    sizes: Ints
    bidders: Ints
    bids: Floats


class Sampled(Section, frozen=True):
    """The key `bid_sample`."""

    bid_sample: KeptBids
