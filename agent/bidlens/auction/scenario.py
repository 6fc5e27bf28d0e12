"""What a run is asked to do. docs/scenarios.md describes every key."""

from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import unquote
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, PrivateAttr, field_validator, model_validator

from bidlens.auction.market import Market
from bidlens.auction.settings import Settings

Reveal = Literal["winner", "price", "participants", "to_win", "revenue"]
MOST_TAU = 0.95  # Beyond this the copulas' generators overflow, and rivals bid as one


class Target(Settings):
    """How well, where and how surely the curves must be known.

    Attributes:
        epsilon: The largest error in any bidder's CDF ...
        gamma: ... at prices that win at least this often.
        delta: The chance that any band, at any time, misses the truth.
        guarantee: "certified" bands are proved for any shape; "smooth" ones rest on a model and cost far less.
        lipschitz: No rival's CDF is steeper than this, per unit of price.
        independence: If false, rivals' bands hold however their bids go together, and are much wider.
        window: Follow a market that moves, with a band for each so many offered auctions.
        dependence: Kendall's tau between two rivals' bids lies in this range.
        rivals: Ask the target of the rivals with these names only; empty for all ...
        prices: ... and only between these prices. Every band still holds everywhere.
    """

    epsilon: float = Field(0.05, ge=0.002, le=0.5)
    gamma: float = Field(0.1, ge=0.001, lt=1)
    delta: float = Field(0.05, ge=1e-12, le=0.5)
    guarantee: Literal["certified", "smooth"] = "certified"
    lipschitz: float | None = Field(None, gt=0)
    independence: bool = True
    window: int | None = Field(None, ge=100)
    dependence: tuple[float, float] = (0.0, 0.0)
    rivals: tuple[Annotated[str, Field(min_length=1, max_length=200)], ...] = Field((), max_length=2000)
    prices: tuple[float, float] | None = None

    @property
    def copula(self) -> bool:
        """Whether rivals' bands cover a stated range of dependence."""
        return self.dependence != (0, 0)

    @property
    def independent(self) -> bool:
        """Whether rivals' bids are taken to be independent."""
        return self.independence and not self.copula

    def under_any_dependence(self) -> Self:
        """This target with no assumption on how rivals' bids go together."""
        dropped = {"independence": False, "dependence": (0.0, 0.0), "lipschitz": None, "guarantee": "certified"}
        return self.model_copy(update=dropped)

    @field_validator("dependence", mode="before")
    @classmethod
    def _check_range(cls, given: Any) -> Any:
        if not isinstance(given, list | tuple) or len(given) != 2:
            raise ValueError("should be the least and the greatest Kendall's tau, such as [0.3, 0.5]")
        return given

    @field_validator("rivals", mode="before")
    @classmethod
    def _name_rivals(cls, given: Any) -> Any:
        """Names may be numbers, as they may in outcomes, and one name needs no list."""
        names = [given] if type(given) in (str, int) else given
        if not isinstance(names, list | tuple):
            return given
        return [str(name) if type(name) is int else name for name in names]

    @field_validator("prices", mode="before")
    @classmethod
    def _check_prices(cls, given: Any) -> Any:
        if given is not None and (not isinstance(given, list | tuple) or len(given) != 2):
            raise ValueError("should be the lowest and the highest price, such as [0.6, 0.9]")
        return given

    @model_validator(mode="after")
    def _check_assumptions(self) -> Self:
        if self.guarantee == "smooth" and (self.lipschitz or not self.independence):
            raise ValueError('lipschitz and independence = false need guarantee = "certified"')
        if self.lipschitz and not self.independent:
            raise ValueError("lipschitz has no effect with independence = false or with dependence; remove one")
        if not 0 <= self.dependence[0] <= self.dependence[1] <= MOST_TAU:
            raise ValueError(
                f"dependence must run upward, between 0 and {MOST_TAU}; independence = false covers any other"
            )
        if self.copula and not self.independence:
            raise ValueError("independence = false already covers any dependence; remove one of the two")
        return self


class Goal(Settings):
    """What the run is for.

    Attributes:
        kind: "curves" to learn them, "surplus" to buy or tender, or "revenue" to set a reserve.
        value: For surplus, a win's worth (our cost, where the lowest bid wins) if the auction brings none. For
            revenue, the worth of an unsold item.
        stop: "settled" ends the run once the advised price earns within `tolerance` of the best.
        tolerance: A share of the best earnings.
        horizon: Spread `Limits.max_spend` over this many offered auctions.
        baseline: The price in use today, for an auction that brings no baseline of its own.
        control: The share of the auctions that keep their baseline, at random. A buyer's default is 0.
        shadow: Every auction keeps its baseline, and the agent only learns.
    """

    kind: str = "curves"
    value: float | None = Field(None, ge=0, le=1e15)
    stop: Literal["never", "settled"] = "never"
    tolerance: float = Field(0.05, gt=0, lt=1)
    horizon: int | None = Field(None, ge=1)
    baseline: float | None = Field(None, ge=0)
    control: float = Field(0.05, ge=0, lt=1)
    shadow: bool = False

    @model_validator(mode="before")
    @classmethod
    def _hold_no_bids_out(cls, given: Any) -> Any:
        return {"control": 0.0} | given if isinstance(given, dict) and given.get("kind") == "surplus" else given


class Model(Settings):
    """How rivals form their bids.

    Attributes:
        kind: "independent" needs no features; docs/method/models.md describes the three that do.
        min_presence: The target is not asked of a rival who joins a smaller share of the auctions.
    """

    kind: Literal["independent", "private-vectors", "common-value", "per-bidder"] = "independent"
    min_presence: float = Field(0.02, gt=0, le=1)


class Policy(Settings):
    """How the next prices are chosen, when learning curves.

    Attributes:
        schedule: "adaptive"; or the paper's own, "literal"; or evenly spread, "random".
        minimise: What the adaptive schedule saves: "auctions" or "spend".
        beta: For the literal schedule, the most that a cell may hold of the best bids below its top.
        T: For the literal schedule, the auctions in each sample.
    """

    schedule: Literal["adaptive", "literal", "random"] = "adaptive"
    minimise: Literal["auctions", "spend"] = "auctions"
    beta: float | None = Field(None, gt=0, lt=1)
    T: int | None = Field(None, ge=1, le=100_000_000)

    @model_validator(mode="after")
    def _check_schedule(self) -> Self:
        if [self.beta is not None, self.T is not None] != [self.schedule == "literal"] * 2:
            raise ValueError('schedule = "literal" needs both beta and T, and no other schedule takes them')
        if self.minimise == "spend" and self.schedule != "adaptive":
            raise ValueError('minimise = "spend" needs schedule = "adaptive"')
        return self


class Limits(Settings):
    """What the guard enforces. Money is in the market's currency: prices divided by `Market.price_per`.

    Attributes:
        max_spend: Covers every bill that the exchange's terms allow, however late.
        max_spend_per_day: The same for the bids of each calendar day. At the limit, bidding pauses until the next.
        timezone: That of the days, as an IANA name.
        max_auctions: Auctions that we bid in.
        max_bids_per_second: Over any one second.
        max_spend_per_hour: Over any one hour.
        max_in_flight: Bids that await their outcome.
        max_payment: The most that a win can be settled at, where that can exceed our bid.
    """

    max_spend: float | None = Field(None, ge=0, le=1e18)
    max_auctions: int | None = Field(None, ge=0)
    max_bids_per_second: float | None = Field(None, gt=0)
    max_spend_per_hour: float | None = Field(None, gt=0, le=1e18)
    max_in_flight: int = Field(100_000, ge=1)
    max_payment: float | None = Field(None, gt=0)
    max_spend_per_day: float | None = Field(None, ge=0, le=1e18)
    timezone: str = "UTC"

    @field_validator("timezone")
    @classmethod
    def _check_timezone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            nearest = get_close_matches(name.title(), available_timezones(), 1, 0.5) or ["Europe/Paris"]
            raise ValueError(f"{name!r:.60} is not an IANA time zone, such as '{nearest[0]}'") from None
        return name


class Daemon(Settings):
    """Timing on a live exchange, in seconds.

    Attributes:
        resend_after: Ask again for an outcome.
        pause_after: Stop bidding if no outcome at all has come.
        unhealthy_after: Fail the health check if no auction has come.
        write_off_after: Let learning go on without an outcome.
        drain: At the end, wait for outcomes and bills.
        watch_bids_per_second: The rate of bids once the target is met, with `--watch`.
    """

    resend_after: float = Field(1.0, gt=0)
    pause_after: float = Field(5.0, gt=0)
    unhealthy_after: float = Field(30.0, gt=0)
    write_off_after: float = Field(15.0, gt=0)
    drain: float = Field(5.0, ge=0)
    watch_bids_per_second: float = Field(10.0, gt=0)


class Retention(Settings):
    """How much of its past a run's journal keeps. Settled records and old ids past either limit are dropped.

    Attributes:
        keep_days: Their age.
        keep_megabytes: The size of the journal, in millions of bytes.
    """

    keep_days: float | None = Field(None, gt=0, le=1e6)
    keep_megabytes: float | None = Field(None, gt=0, le=1e12)


class Fleet(Settings):
    """Processes that share the limits on money, and what they learn.

    Attributes:
        url: Their Valkey or Redis server. Credentials come from the environment.
        name: Processes with one name on one server are one fleet.
        start_alone: A new replica that finds no other running may lease money. The first one needs this.
    """

    url: str
    name: str = Field(min_length=1, max_length=100)
    start_alone: bool = True

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        if not self.url.startswith(("redis://", "rediss://", "valkey://", "valkeys://", "unix://")):
            raise ValueError('url must start with redis://, rediss:// or unix://, as in "redis://127.0.0.1:6379/0"')
        if "@" in self.url or "password" in unquote(self.url.partition("?")[2]).lower():
            raise ValueError("url may hold no credentials; set BIDLENS_FLEET_USERNAME and BIDLENS_FLEET_PASSWORD")
        if not self.name.isprintable():
            raise ValueError("name must be printable text")
        return self


class Scenario(Settings):
    """A whole scenario. `exchange` holds `adapter` and that adapter's own keys."""

    market: Market
    goal: Goal = Goal()
    target: Target = Target()
    model: Model = Model()
    policy: Policy = Policy()
    limits: Limits = Limits()
    daemon: Daemon = Daemon()
    journal: Retention = Retention()
    fleet: Fleet | None = None
    exchange: dict[str, Any]
    _origin: str = PrivateAttr("scenario")
    _folder: Path = PrivateAttr(Path())

    @property
    def origin(self) -> str:
        """The scenario's name in messages."""
        return self._origin

    @property
    def folder(self) -> Path:
        """Where its relative paths start."""
        return self._folder

    def located(self, origin: str, folder: Path) -> Self:
        """This scenario, with its `origin` and `folder` set."""
        self._origin, self._folder = origin, folder
        return self

    def recordable(self) -> dict[str, Any]:
        """Everything but the adapter's own keys, which may hold secrets."""
        return {**self.model_dump(), "exchange": {"adapter": self.exchange["adapter"]}}

    @field_validator("exchange")
    @classmethod
    def _check_adapter(cls, exchange: dict[str, Any]) -> dict[str, Any]:
        if not isinstance(exchange.get("adapter"), str):
            raise ValueError('needs the name of an adapter, such as adapter = "simulated"')
        return exchange

    @model_validator(mode="after")
    def _check_target_prices(self) -> Self:
        market = self.market
        low, high = self.target.prices or (market.min_price, market.max_price)
        if not market.min_price <= low <= high <= market.max_price:
            raise ValueError(
                f"target.prices must run upward, and lie between market.min_price and market.max_price "
                f"({market.min_price:g} to {market.max_price:g})"
            )
        first, last = market.ticks_between(low, high)
        if first > last:
            raise ValueError(f"target.prices holds no price that we can bid; ticks are {market.tick:g} apart")
        return self

    @model_validator(mode="after")
    def _check_fleet(self) -> Self:
        if self.fleet and self.limits.max_spend_per_hour:
            raise ValueError("limits.max_spend_per_hour is not kept across a fleet; use max_spend_per_day")
        if self.fleet and self.goal.stop == "settled":
            raise ValueError('goal.stop: no replica can tell when a fleet\'s prices are settled; set it to "never"')
        return self

    @model_validator(mode="after")
    def _check_payment(self) -> Self:
        market, ceiling = self.market, self.limits.max_payment
        if ceiling is not None and not market.pays_past_bid:
            raise ValueError("limits.max_payment applies only to a second-price auction that the lowest bid wins")
        if ceiling is not None and not market.max_price <= ceiling <= 1000 * market.max_price:
            raise ValueError("limits.max_payment must be from market.max_price to 1,000 times that")
        return self
