"""How far a run has got and how long it has left, for the terminal's progress bar and the dashboard's tiles."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from bidlens.answers.figures import amount, at_most
from bidlens.auction.scenario import Scenario
from bidlens.basics.text import counted, duration
from bidlens.control.pricing import pass_sentence

Progress = Mapping[str, Any]  # As `Session.progress` gives it
_REMEMBERED = 30.0  # Seconds over which the pace is measured
_STALE = 3.0  # Seconds, after which a fleet's figures come with their age
_LEAST_SHARE = 0.02  # Of the work, before the time left is guessed from it


@dataclass(frozen=True)
class Tile:
    """One `figure` under its `label`, with `lines` of small print, a bar filled to `share`, and an `alert` if amiss."""

    label: str
    figure: str
    lines: list[str] = field(default_factory=list)
    share: float | None = None
    alert: bool = False


class AuctionRate:
    """Auctions a second, over the last half minute."""

    def __init__(self) -> None:
        self._seen: deque[tuple[float, int]] = deque()

    def note(self, now: float, auctions: int) -> None:
        """The run has had so many `auctions` by `now`, in seconds."""
        self._seen.append((now, auctions))
        while self._seen[0][0] < now - _REMEMBERED:
            self._seen.popleft()

    @property
    def rate(self) -> float:
        """0 until two moments have been noted."""
        (began, first), (now, last) = (self._seen[0], self._seen[-1]) if self._seen else ((0, 0), (0, 0))
        return (last - first) / (now - began) if now > began else 0.0


def share_done(scenario: Scenario, now: Progress) -> float | None:
    """How much of the run is behind it `now`, by whichever end of the `scenario` is nearest; None if it has no end."""
    goal, limits = scenario.goal, scenario.limits
    spend = None if scenario.market.selling else now["spend"]
    ends = [(now["auctions"], limits.max_auctions), (spend, now["max_spend"]), (now["offered"], goal.horizon)]
    shares = [done / limit for done, limit in ends if limit and done is not None]
    if aim := _aim(scenario):  # A band narrows with the square root of the auctions, so its square tracks the work.
        shares.append((aim / max(now["widest"], aim)) ** 2)
    return min(max(shares), 1.0) if shares else None


def tiles(scenario: Scenario, now: Progress, rate: float) -> list[Tile]:
    """The dashboard's tiles for a run of the `scenario` as it stands `now`, at this `rate` of auctions a second."""
    found = [_progress(scenario, now, rate), _uncertainty(scenario, now)]
    if "earned" in now:
        found.insert(0, Tile("Earned", amount(now["earned"]), [f"over {counted(now['auctions'], 'auction')}"]))
    if not scenario.market.selling:
        found += [_spend(now), *([_today(now)] if "today" in now else [])]
    return [*found, _bidding(scenario, now), *([_fleet(now["fleet"])] if "fleet" in now else [])]


def _aim(scenario: Scenario) -> float | None:
    if scenario.goal.kind == "curves":
        return None if scenario.target.window else scenario.target.epsilon
    return scenario.goal.tolerance if scenario.goal.stop == "settled" else None


def _progress(scenario: Scenario, now: Progress, rate: float) -> Tile:
    auctions, share = counted(now["auctions"], "auction"), share_done(scenario, now)
    if now["status"] != "running":
        return Tile("Progress", "Ended", [auctions, now["status"].replace("_", " ")])
    lines = [f"{auctions}, {rate:,.0f} a second"]
    if share is None or now["phase"] == "watching":
        return Tile("Progress", now["phase"].capitalize(), [*lines, "goes on until it is stopped"])
    if rate and share >= _LEAST_SHARE and now["bidding"] == "Active":
        lines.append(f"about {duration(now['auctions'] * (1 / share - 1) / rate)} left")
    return Tile("Progress", f"{share:.0%}", lines, share)


def _uncertainty(scenario: Scenario, now: Progress) -> Tile:
    widest, aim = now["widest"], _aim(scenario)
    if scenario.goal.kind == "curves":
        return Tile("Widest band", f"±{widest:.3f}", [f"the target is ±{aim:g}"] if aim else ["in the last window"])
    if now["shortfall"] is None:
        return Tile(
            "May be missing", "Unknown", ["not measured in a fleet" if "fleet" in now else "too few auctions to say"]
        )
    return Tile("May be missing", at_most(now["shortfall"]), ["of the best earnings, by the fitted model"])


def _spend(now: Progress) -> Tile:
    cap, spend, held = now["max_spend"], now["spend"], now["reserved"]
    lines = ["no cap in all"] if cap is None else [f"of {amount(cap)}, with {amount(now['left'])} left"]
    if held:
        why = "outstanding bills" if now.get("bills_due_by") else "bids that may yet be billed"
        lines.append(f"{amount(held)} held for {why}")
    return Tile("Spend", amount(spend), lines, min(spend / cap, 1) if cap else None, cap is not None and spend > cap)


def _today(now: Progress) -> Tile:
    cap, spend = now["max_spend_per_day"], now["spend_today"]
    lines = [f"of {amount(cap)}, with {amount(now['left_today'])} left", now["today"]]
    return Tile("Today", amount(spend), lines, min(spend / cap, 1) if cap else None, spend > cap)


def _fleet(fleet: Progress) -> Tile:
    cap, ailing = fleet["max_spend"], any(each["state"] in ("silent", "missing") for each in fleet["replicas"])
    share = min(fleet["spend"] / cap, 1) if cap else None
    return Tile("Fleet", f"{fleet['running']} running", fleet_lines(fleet), share, ailing)


def fleet_lines(fleet: Progress) -> list[str]:
    """How this `fleet` stands: its totals, and then each replica that is not retired."""
    lines = [f"{fleet['name']}: {amount(fleet['earned'])} earned over {counted(fleet['auctions'], 'auction')}"]
    for cap, spend, left, when in (
        ("max_spend", "spend", "left", ""),
        ("max_spend_per_day", "spend_today", "left_today", " today"),
    ):
        if fleet[cap] is not None:
            lines.append(f"{amount(fleet[spend])} of {amount(fleet[cap])} spent{when}, with {amount(fleet[left])} left")
    if fleet["seconds_ago"] >= _STALE:
        lines.append(f"as the server last told it, {duration(fleet['seconds_ago'])} ago")
    for each in (each for each in fleet["replicas"] if each["state"] != "retired"):
        roles = [each["state"], *["learner"] * each["learner"], *["this one"] * (each["id"] == fleet["replica"])]
        money = f", {amount(each['spend'])} spent of {amount(each['leased'])} leased" if each["leased"] else ""
        lines.append(f"{each['id']} {each['name']} ({', '.join(roles)}): {counted(each['auctions'], 'auction')}{money}")
    return lines


def _bidding(scenario: Scenario, now: Progress) -> Tile:
    passes = [f"{count:,} {pass_sentence(why, scenario.market)}" for why, count in now["passes"].items()]
    lines = [now["why"]] * bool(now["why"])
    if now["bidding"] == "Active" and now["held_back"]:
        lines.append(f"some auctions get no bid: {now['held_back']}")
    return Tile("Bidding", now["bidding"], [*lines, *passes], alert=now["bidding"] not in ("Active", "Stopped"))
