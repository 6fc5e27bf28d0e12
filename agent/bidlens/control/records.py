"""The records that make up a run. The controller's state is a function of their sequence alone.

Tags, which are the class names unless one is given, and field names are part of the journal's format. A field's
default is what a format 1 record means by leaving it out.
"""

from typing import Any

from msgspec import Struct

from bidlens.auction.adapter import Provenance
from bidlens.basics.arrays import Bools, Floats, Ints, Singles
from bidlens.goals.base import Verdict


class Record(Struct, frozen=True, tag=True, omit_defaults=True):
    """One step of a run."""


class Configured(Record, frozen=True):
    """The run starts, or starts again.

    Attributes:
        scenario: Without the adapter's keys, which may hold secrets.
        watch: Go on bidding slowly once the target is met.
        overall_cap: Money shared with the other runs of the process.
        identity: A hash of what the adapter says the market is.
        live: Bids go to a real exchange, which takes no price of zero.
        segmented: Auctions come with segments.
        patient: An outcome that may still be added to or overruled is waited for; see `Ledger`.
        provenance: What the adapter knows about where its auctions come from.
        silence_is_loss: What an `Agent` was told; a daemon asks its adapter.
    """

    scenario: dict[str, Any]
    seed: int
    reveals: list[str]
    watch: bool = False
    overall_cap: float | None = None
    identity: str = ""
    live: bool = False
    segmented: bool = False
    patient: bool = False
    provenance: Provenance | None = None
    silence_is_loss: bool = False


class Placed(Record, frozen=True):
    """The next auctions, numbered on from the last. Arrays are as in `Items`, and None where there is nothing to say.

    Attributes:
        time: Seconds since 1970.
        names: Rivals seen here for the first time.
        labels: Segments seen here for the first time.
        billing_windows: Seconds in which each bid may still be billed, or NaN.
        passes: How many auctions were passed for each reason that the user may want to mend.
        vocabulary: Features and levels seen here for the first time; None for a quantity.
        control: With `propensities` and `shadow`, as in `Prices`.
    """

    time: float
    ticks: Ints
    passed: Bools
    features: Floats | None = None
    present: Bools | None = None
    multipliers: Floats | None = None
    names: tuple[str, ...] = ()
    values: Floats | None = None
    segments: Ints | None = None
    floors: Ints | None = None
    labels: tuple[str, ...] = ()
    billing_windows: Floats | None = None
    passes: dict[str, int] = {}
    request: Singles | None = None
    vocabulary: dict[str, list[str] | None] = {}
    baselines: Ints | None = None
    times: Floats | None = None
    control: Bools | None = None
    propensities: Floats | None = None
    shadow: Ints | None = None


class Settled(Record, frozen=True):
    """Outcomes, with -1 for what is not known.

    Attributes:
        steps: The differences between the auctions' numbers.
        winners: Rivals' numbers.
        levels: The lowest tick that beats the winning bid.
        paid: In quanta.
        names: Rivals seen here for the first time.
        to_win: The lowest tick that beats the best rival bid.
        revenue: In quanta.
    """

    time: float
    steps: Ints
    fates: Ints
    final: Bools
    winners: Ints | None = None
    levels: Ints | None = None
    paid: Ints | None = None
    names: tuple[str, ...] = ()
    to_win: Ints | None = None
    revenue: Ints | None = None


class Observed(Record, frozen=True):
    """Auctions that someone else priced, with their outcomes. Arrays are as in `Rows`, and the rest as in `Placed`.

    Attributes:
        count: How many auctions were given, with those that teach nothing and are left out.
        source: Names the old log that they come from. None means that they are live auctions, priced by our rule.
        skipped: How many were left out for each reason that the user may want to mend.
    """

    time: float
    count: int
    source: str | None
    ticks: Ints
    outcomes: Ints
    to_win: Ints | None = None
    paid: Floats | None = None
    revenue: Floats | None = None
    values: Floats | None = None
    segments: Ints | None = None
    floors: Ints | None = None
    multipliers: Floats | None = None
    labels: tuple[str, ...] = ()
    request: Singles | None = None
    vocabulary: dict[str, list[str] | None] = {}
    baselines: Ints | None = None
    times: Floats | None = None
    control: Bools | None = None
    propensities: Floats | None = None
    skipped: dict[str, int] = {}


class WrittenOff(Record, frozen=True):
    """Learning waits no longer for the bids numbered below `before`.

    Attributes:
        as_lost: Those without an outcome count as lost, or for a seller as unsold.
        again: That goes for the bids written off earlier as well.
    """

    before: int
    as_lost: bool = False
    again: bool = False


class Lapsed(Record, frozen=True):
    """The billing windows that ended by `time` hold money no longer."""

    time: float


class Leased(Record, frozen=True):
    """Bids that can cost so many `quanta`, in so many `auctions`, may follow unsynced; see `daemon.leasing`.

    It replaces any earlier lease. `witness` names the file that shows whether any of those bids were lost.
    """

    time: float
    quanta: int
    auctions: int
    witness: str


class LeaseEnded(Record, frozen=True):
    """The lease is over. If bids under it may have been `lost`, what was left of its money is held for good."""

    lost: bool = False


class AnalysisBegun(Record, frozen=True, tag="Looked"):
    """An interim analysis begins, on the data so far."""


class Decided(Record, frozen=True):
    """The last interim analysis takes effect. `plan` is a `Plan`, whose class the codec finds by its name."""

    plan: Any
    verdict: Verdict | None = None


class Stopped(Record, frozen=True):
    """The run ends for a reason outside the data: a limit, a signal or the exchange."""

    verdict: Verdict


class Relearned(Record, frozen=True):
    """The market changed while it was being watched, so learning starts over."""


class Warned(Record, frozen=True):
    """Something from the adapter that belongs in the result."""

    message: str


AnyRecord = (
    Warned
    | Configured
    | Placed
    | Settled
    | Observed
    | WrittenOff
    | Lapsed
    | Leased
    | LeaseEnded
    | AnalysisBegun
    | Decided
    | Stopped
    | Relearned
)
