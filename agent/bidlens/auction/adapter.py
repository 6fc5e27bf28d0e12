"""The interface between the agent and an exchange. docs/guides/own-exchange.md is the guide."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any, ClassVar, Generic, Protocol, TypeVar

from numpy.typing import ArrayLike

from bidlens.auction.batches import Auctions, Bids, Outcomes
from bidlens.auction.scenario import Reveal, Scenario
from bidlens.auction.settings import Settings, suggestion, validated
from bidlens.basics.arrays import Floats
from bidlens.errors import InputError


class AdapterSettings(Settings):
    """The keys of `[exchange]`. Subclass it to add an adapter's own.

    Attributes:
        reveals: What outcomes show besides win or loss.
        silence_is_loss: The exchange reports only trades, so a bid with no outcome lost, and such an item went unsold.
    """

    reveals: tuple[Reveal, ...] = ("winner",)
    silence_is_loss: bool = False


@dataclass(frozen=True)
class Context:
    """The run that an adapter serves. It may keep files of its own in `folder`, which exists once it runs."""

    scenario: Scenario
    seed: int = 0
    folder: Path = Path()


@dataclass(frozen=True)
class Provenance:
    """What an adapter that plays a file knows about it. The run withdraws the claims that these facts undermine.

    Attributes:
        tau: A range for Kendall's tau between two rivals' bids. If it rules out the scenario's `target.dependence`,
            rivals get the bands that hold for any dependence.
        resampled: How many auctions the file holds, if they are drawn with replacement. Bands are widened for it.
        bids: For a resampled file, how many auctions each rival's curve is over; every rival is listed.
        segments: For a resampled file, how many auctions each segment holds.
        moving: Whether the bids change over the file, in the order played. Bands for a steady market are withdrawn.
        unlike: Where tau differs between segments or windows, its range in the least and the most dependent one.
            `target.dependence` must then admit both.
    """

    tau: tuple[float, float] | None = None
    resampled: int = 0
    bids: dict[str, int] = field(default_factory=dict)
    segments: dict[str, int] = field(default_factory=dict)
    moving: bool = False
    unlike: tuple[tuple[float, float], ...] = ()


class Desk(Protocol):
    """The agent, as an adapter sees it. `bid` and `report` have stored everything when they return."""

    @property
    def offered(self) -> int:
        """How many auctions the run has taken so far, over all restarts."""

    async def demand(self) -> int:
        """For adapters that can fetch auctions at will: wait, and return how many; 0 when the run ends."""

    def bid(self, auctions: Auctions) -> Bids:
        """A price or a pass for each of these `auctions`. It raises an `InputError` if the batch is malformed."""

    def report(self, outcomes: Outcomes) -> Sequence[int] | None:
        """Take these `outcomes`, in any order and any number of times. It may return the positions of unknown ids."""

    def trials(self, auctions: Auctions, draws: int) -> tuple[Floats, float]:
        """Reserves for an exchange that cannot ask before each auction; nothing is recorded.

        Returns:
            (draw, auction): so many `draws` of what the run would try in each of these `auctions`. Then the share
            that should keep its baseline instead. Give `bid` the auctions that take them, with `Auctions.served`.
        """

    async def policy(self) -> bytes:
        """The price rule in force, as an ONNX file. It raises an `InputError` if the goal has none."""

    def observe(
        self, auctions: Auctions, prices: ArrayLike | Bids, outcomes: Outcomes, propensities: ArrayLike | None = None
    ) -> Mapping[int, str] | None:
        """Learn from live `auctions` that the run's rule priced elsewhere, as `Agent.observe` does.

        Give each auction once, with its entry of `prices` and its final one of the `outcomes`. `Bids` in place of
        prices may mark a control group, and `propensities` are then each auction's chance of its arm.
        It may return the faults of the auctions that it left out, as in `Bids`.
        """

    def skip(self, kind: str, detail: str) -> None:
        """Count an ignored message under its `kind`, and log the `detail` at a limited rate."""

    def warn(self, message: str) -> None:
        """Log a `message` about something that the user should fix, and keep it in the result."""

    def connected(self, healthy: bool) -> None:
        """Tell the health check whether the link to the exchange is `healthy`. It starts as true."""


Keys = TypeVar("Keys", bound=AdapterSettings)


class Adapter(ABC, Generic[Keys]):
    """Carries auctions to a `Desk`, its bids to an exchange, and outcomes back.

    Args:
        settings: The keys of `[exchange]`, validated by `settings_class`.
        context: The run that it serves.

    Attributes:
        settings_class: Validates the keys of `[exchange]`.
        live: Real time passes and real money moves, so a cap on spend is required.
        example: Commented TOML for its keys, which `bidlens init` writes.
        price_per: What `bidlens init` writes for `market.price_per`.
        silence_is_loss: The exchange reports wins only.
        outcome_delay: Seconds that an outcome ordinarily takes, before the daemon's own waits begin.
        segmented: Its auctions come with segments. Otherwise the first batch decides.
        silence_hint: What to tell the user when most bids get no outcome.
        idle_hint: What to tell the user when no auction comes.
    """

    settings_class: ClassVar[type[AdapterSettings]] = AdapterSettings
    live: ClassVar[bool] = True
    example: ClassVar[str] = ""
    price_per: ClassVar[int] = 1
    silence_is_loss = False
    outcome_delay = 0.0
    segmented = False
    silence_hint = ""
    idle_hint = ""

    def __init__(self, settings: Keys, context: Context) -> None:
        self.settings, self.context = settings, context
        if settings.silence_is_loss:
            self.silence_is_loss = True

    @abstractmethod
    async def run(self, desk: Desk) -> None:
        """Serve the `desk` until cancelled. Returning means that the exchange has ended."""

    async def resend(self, desk: Desk, bids: Bids) -> None:
        """Ask again for the outcomes of these `bids`, if the exchange allows it, and report them to the `desk`."""
        return

    def identity(self) -> Any:
        """JSON data that names the market. A run refuses to resume if it changes; only its hash is kept."""
        return None

    def provenance(self) -> Provenance | None:
        """What the adapter knows about the file that it plays, if it plays one."""
        return None

    def truth(self, prices: Floats) -> dict[str | None, Floats]:
        """True CDFs at these `prices` by rival (None for the best bid), where known. Only the report sees them."""
        return {}


def adapter_class(name: str, origin: str) -> type[Adapter[Any]]:
    """The installed adapter with this `name`, or `module:Class`. Errors start with the scenario's `origin`."""
    installed = {point.name: point for point in entry_points(group="bidlens.adapters")}
    if name not in installed and ":" not in name:
        hint = suggestion(name, sorted(installed))
        raise InputError(f"{origin}: exchange.adapter: '{name}' is not installed; {hint} (or write module:Class)")
    try:
        found = (installed.get(name) or EntryPoint(name, name, "bidlens.adapters")).load()
    except Exception as error:  # Someone else's module can fail in any way.
        raise InputError(f"{origin}: exchange.adapter: cannot load '{name}': {error}") from None
    if not (isinstance(found, type) and issubclass(found, Adapter)):
        raise InputError(f"{origin}: exchange.adapter: '{name}' is not a subclass of bidlens.Adapter")
    return found


def make_adapter(context: Context) -> Adapter[Any]:
    """The adapter that the `context`'s scenario names, with its settings validated."""
    scenario = context.scenario
    keys = dict(scenario.exchange)
    kind = adapter_class(keys.pop("adapter"), scenario.origin)
    settings = validated(kind.settings_class, keys, scenario.origin, "exchange")
    try:
        return kind(settings, context)
    except InputError as error:
        raise InputError(f"{scenario.origin}: {error}") from None
