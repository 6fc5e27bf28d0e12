"""What a result says about prices that were compared with a log's own. Amounts are in money."""

from msgspec import Struct

from bidlens.estimators.findings import Section


class Earned(Struct, frozen=True):
    """What one rule's prices would have earned: a proven `range`, and an `estimate` within it."""

    range: tuple[float, float]
    estimate: float


class GroupEarnings(Struct, frozen=True):
    """Some of the auctions.

    Attributes:
        label: A feature's level or range, or when a period begins.
        auctions: How many there are.
        logged: What the log's own prices earned on them.
        ours: What ours would have.
        fixed: What a fixed share of the value would have.
    """

    label: str
    auctions: int
    logged: float
    ours: Earned
    fixed: Earned


class FaultyRows(Struct, frozen=True):
    """How many `auctions` have one fault, and the first few `rows` of data that have it, counted from 1."""

    auctions: int
    rows: list[int]


class StatedChance(Struct, frozen=True):
    """The mean `chance` of winning that was stated for some bids, and the share of them that `won`."""

    chance: float
    won: float


class TenderCalibration(Struct, frozen=True):
    """How the chances for tenders came true, when each was priced from the earlier ones.

    Attributes:
        tenders: How many were priced.
        levels: The bids that were given a chance of about 10%, 30% and so on; one of each in every tender.
        advised: The bids that were advised at our cost.
        expected: The profit that those were expected to make.
        earned: What they made.
    """

    tenders: int
    levels: list[StatedChance]
    advised: StatedChance
    expected: float
    earned: float


class Evaluation(Struct, frozen=True):
    """Our prices beside a log's own.

    Attributes:
        logged: What the log's prices earned; the least, if some outcome or bill is not known.
        range: What ours would have earned against the same rivals' bids.
        estimate: A figure within that range, by the `model`.
        undecided: The share of the auctions whose result at our price the log cannot tell.
        auctions: How many were compared.
        logged_range: The least and the most that the log's prices earned.
        gain_range: The least and the most by which ours would have earned more.
        model: What the estimate rests on, in a sentence.
        own_prices: Whether the log has prices of its own. If not, it earned nothing.
        wins_only: Whether it is a first-price log that shows no rival's bid on any win.
        fixed_share: The share of the value that the rule `fixed` asks.
        others: By name, the rule `fixed`, and `baseline` if the log has such a column.
        periods: The auctions in order, in stretches of like size.
        features: By feature, its commonest levels or its quartiles.
        problems: Rows that are amiss, by their fault.
        calibration: For a table of all the bids, relative to an estimate.
    """

    logged: float
    range: tuple[float, float]
    estimate: float
    undecided: float
    auctions: int
    logged_range: tuple[float, float]
    gain_range: tuple[float, float]
    model: str = ""
    own_prices: bool = True
    wins_only: bool = False
    fixed_share: float | None = None
    others: dict[str, Earned] = {}
    periods: list[GroupEarnings] = []
    features: dict[str, list[GroupEarnings]] = {}
    problems: dict[str, FaultyRows] = {}
    calibration: TenderCalibration | None = None


class Backtest(Section, frozen=True):
    """The key `backtest`."""

    backtest: Evaluation
