"""The smooth model's schedule (docs/method/smooth.md).

Most auctions go where they shrink the widest bands most. The rest hunt for point masses,
narrow down the masses already found, and watch the high prices for small steps.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bidlens.auction.market import Market
from bidlens.auction.scenario import Target
from bidlens.basics.arrays import Bools, Floats, Ints, preceding
from bidlens.estimators.config import RunConfig
from bidlens.estimators.smooth.bands import SmoothBands, usual_cost
from bidlens.estimators.smooth.likelihood import WINS
from bidlens.estimators.smooth.model import SmoothFit
from bidlens.estimators.view import View

Costs = Callable[[Ints, Floats], Floats]

_ROUGH_COST = 5  # Times the usual auctions, where bids pile up
_SITES = 26  # Round prices to straddle
_LOWEST_RATE = 0.5  # Of gamma: the win rate at the lowest site
_EVERYWHERE = 0.15  # Of the auctions at those sites: spread evenly, so that a misfit can show
_ROUNDS = 5  # Of the design algorithm; more would pile the auctions on too few prices
_FOCUS = 4  # The power at which the widest bands outweigh the rest
_LEAST_GROWTH, _MOST_GROWTH, _ROUGH_GROWTH = 0.07, 0.42, 0.12  # Of the auctions so far, in one stage
_STRIDE = 0.7  # Of the auctions that seem still to be needed, in one stage
_SHORTEST = 300
_OUTSIDE = 0.005  # Of a stage, at the nearest price on either side of the model's range
_WATCHED_RATES, _WATCHED_PRICES = (0.68, 0.96), 7  # Small steps show best at prices that win this often
_OFF_ROUND = 1.37  # Spaces the watched prices so that they never keep step with round ones
_WATCH, _HUNT = (0.07, 0.2, 0.6), (0.1, 0.25, 0.9)  # Of a stage: as a rule, in doubt, and when only doubt is left
_THRIFTY_WATCH = (0.02, 0.04, 0.6)  # Watched prices are the dearest, so a run that saves money leaves them until last.
_LOCATING = 0.5  # The most of a stage that narrows down point masses
_TO_TELL_SIDES = 12  # The squared z-score at which one probe shows on which side of it a mass lies
_LIKELY_GAP = 0.05  # The chance of hiding a mass at which a gap between prices is split
_NEARLY = 0.8  # Of epsilon: a mass is located if its range would make a band this wide


@dataclass(frozen=True)
class Need:
    """What one stratum still needs.

    Attributes:
        bands: Its fit and bands.
        rows: The subjects that the target is asked of.
        first: The lowest tick that it covers.
        last: The highest.
        attendance: The share of the auctions offered that it sees.
    """

    bands: SmoothBands
    rows: Bools
    first: int
    last: int
    attendance: float


def usual_smooth_auctions(target: Target, view: View | None = None) -> float:
    """About how many auctions the `target` takes; more if the `view` of a stratum shows that its bids pile up."""
    bands = view.model.bands if view and view.smooth else None
    rough = bands and (bands.fit.masses or bands.suspect or bands.hidden_width > target.epsilon)
    return usual_cost(target.epsilon, target.gamma) * (_ROUGH_COST if rough else 1)


def smooth_stage(
    config: RunConfig, views: Sequence[View], attendance: Sequence[float], costs: Costs
) -> tuple[Ints, Floats] | None:
    """The next stage of a run under the smooth model.

    Args:
        config: The run's settings.
        views: The strata still to be learned.
        attendance: The share of the auctions offered that each of them sees.
        costs: The relative cost of an auction at given ticks and win rates.

    Returns:
        Ascending ticks and the auctions to hold at each, or None while some stratum has no fit.
    """
    pairs = list(zip(views, attendance, strict=True))
    needs = [
        Need(view.model.bands, view.required, view.first_needed, view.focus.last, share)
        for view, share in pairs
        if view.model.bands
    ]
    if len(needs) < len(views):
        return None
    so_far = max(view.stratum.auctions / share for view, share in pairs)
    thrifty = config.policy.minimise == "spend" and not config.market.selling
    ticks, auctions = stage_for(config.market, needs, so_far, costs, thrifty)
    # The model cannot ask for prices beyond its own range; they show whether that range is right.
    probed = views[0].stratum.counts.ticks
    below, above = probed[probed < ticks[0]][-1:], probed[probed > ticks[-1]][:1]
    outside = _OUTSIDE * auctions.sum()
    return np.concatenate([below, ticks, above]), np.pad(auctions, (len(below), len(above)), constant_values=outside)


def stage_for(market: Market, needs: Sequence[Need], so_far: float, costs: Costs, thrifty: bool) -> tuple[Ints, Floats]:
    """The next stage's prices.

    Args:
        market: The rules, which say which prices are round.
        needs: The strata still to be learned.
        so_far: The auctions offered so far.
        costs: The relative cost of an auction at given ticks and win rates.
        thrifty: Whether money is to be saved, rather than auctions.

    Returns:
        Ascending ticks, and the auctions to hold at each.
    """
    fits = [need.bands.fit for need in needs]
    excess = max(need.bands.widest(need.rows, need.first, need.last) / need.bands.epsilon for need in needs)
    least = _ROUGH_GROWTH if any(fit.masses for fit in fits) else _LEAST_GROWTH
    locating, to_locate = (np.concatenate(part) for part in zip(*map(_locating, needs), strict=True))
    growth = max(_STRIDE * (excess**2 - 1), to_locate.sum() / _LOCATING / so_far)
    length = max(so_far * float(np.clip(growth, least, _MOST_GROWTH)), _SHORTEST)
    doubt = 2 if excess <= 1 else 1  # Which entry of `_WATCH` and `_HUNT` applies where there is doubt
    watching = length * (_THRIFTY_WATCH if thrifty else _WATCH)[doubt * any(need.bands.suspect for need in needs)]
    hunting = _HUNT[doubt * any(need.bands.hidden_width > need.bands.epsilon for need in needs)]
    watched = np.unique(np.concatenate([_watched(fit) for fit in fits]))
    to_locate *= min(_LOCATING * (length - watching) / max(to_locate.sum(), 1), 1)
    rest = length - watching - to_locate.sum()

    beside = [tick for fit in fits for mass in fit.masses for tick in (mass.first - 1, mass.last)]
    sites = straddles(market, np.unique(np.concatenate([_grid(need.bands) for need in needs])))
    sites = np.union1d(sites, np.array(beside, np.int64))
    # Dear prices also rule out hidden masses, which `_informative` does not see, so their cost counts only in part.
    weighed = np.sqrt(costs(sites, np.mean([fit.cdf(sites)[0] for fit in fits], axis=0)))
    shares = _informative(needs, sites, weighed, rest)
    hunted, to_hunt = (np.concatenate(part) for part in zip(*(_hunting(need.bands) for need in needs), strict=True))
    ticks, places = np.unique(np.concatenate([sites, hunted, watched, locating]), return_inverse=True)
    auctions = np.concatenate(
        [
            rest * (1 - hunting) * shares,
            rest * hunting * to_hunt / len(needs),
            np.full(len(watched), watching / len(watched)),
            to_locate,
        ]
    )
    totals = np.bincount(places, auctions).astype(float)
    return ticks[totals >= 0.5], totals[totals >= 0.5]


def straddles(market: Market, grid: Ints) -> Ints:
    """The ticks on either side of the `market`'s round prices near this ascending `grid` of ticks.

    A pair tells the smooth model as much as one price between them would, and shows at once if bids pile up there.
    """
    sites = grid[np.unique(np.linspace(0, len(grid) - 1, _SITES).round().astype(int))]
    room = np.gradient(sites) * market.tick
    powers = 10 ** np.floor(np.log10(room))
    steps = powers * np.array([1, 2, 5, 10])[np.searchsorted([1.5, 3.2, 7], room / powers)]
    middles = np.rint(market.positions(np.rint(market.prices(sites) / steps) * steps)).astype(np.int64)
    aside = steps > 2.5 * market.tick
    return np.unique(np.concatenate([middles - aside, middles + aside]).clip(0, market.top))


def _grid(bands: SmoothBands) -> Ints:
    """The layout's grid from a little under gamma. Lower prices help only as far as the model can be trusted."""
    grid = bands.fit.layout.grid
    first = np.searchsorted(bands.fit.cdf(grid)[0], _LOWEST_RATE * bands.gamma) - 1
    return grid[np.clip(first, 0, max(len(grid) - 3, 0)) :]


def _watched(fit: SmoothFit) -> Ints:
    """Scatter shows only at prices with many auctions each, so these lie on a lattice that later stages return to."""
    win = fit.state.cdf[0]
    low, high = np.interp(np.array(_WATCHED_RATES) * win[-1], win, fit.layout.ticks)
    step = _OFF_ROUND * 2 ** np.floor(np.log2(max((high - low) / _WATCHED_PRICES, 0.5) / _OFF_ROUND))
    lattice = step * np.arange(np.floor(low / step), np.floor(high / step) + 1)
    return np.unique(lattice.round().astype(np.int64))


def _locating(need: Need) -> tuple[Ints, Floats]:
    """Probes at the quartiles of where each troublesome mass may lie, and the auctions that each takes."""
    bands, ticks = need.bands, need.bands.fit.layout.ticks
    probes, auctions = [np.zeros(0, np.int64)], [np.zeros(0)]
    for mass in bands.fit.masses:
        near = slice(int(np.searchsorted(ticks, mass.first)) - 1, int(np.searchsorted(ticks, mass.last)) + 1)
        widest = (bands.needed[:, near].max(axis=1) + mass.rises / 2)[need.rows].max()
        if (
            mass.first < mass.last
            and mass.last > need.first
            and mass.first <= need.last
            and widest > _NEARLY * bands.epsilon
        ):
            quartiles = np.interp([0.25, 0.5, 0.75], mass.beaten[near], ticks[near])
            probes.append(np.unique(quartiles.round().clip(mass.first, mass.last - 1).astype(np.int64)))
            noise = bands.fit.state.noise[0, near, WINS].max()
            auctions.append(np.full(len(probes[-1]), _TO_TELL_SIDES * noise / mass.rises[0] ** 2 / need.attendance))
    return np.concatenate(probes), np.concatenate(auctions)


def _hunting(bands: SmoothBands) -> tuple[Ints, Floats]:
    """Ticks and shares: the probed prices around each gap that may hide a mass, and the middle of a likely one."""
    ticks = bands.fit.layout.ticks
    probed = ticks[bands.fit.counts.known > 0]
    # A mass a little under the target's prices does no harm, but it shows that bids pile up in this market.
    hidden = bands.hidden(bands.epsilon) * (bands.fit.state.cdf[0, :-1] > _LOWEST_RATE * bands.gamma)
    chances = np.bincount(np.searchsorted(probed, ticks[:-1], "right") - 1, hidden + 1e-300)
    split = (chances > max(_LIKELY_GAP, chances.max() / 2)) & (np.diff(probed) > 2)
    shares = np.concatenate([chances, chances, 2 * chances[split]])
    return np.concatenate([probed[:-1], probed[1:], (probed[:-1] + probed[1:])[split] // 2]), shares / shares.sum()


def _informative(needs: Sequence[Need], ticks: Ints, costs: Floats, auctions: float) -> Floats:
    """Shares of the next `auctions` over `ticks`, by the multiplicative algorithm of optimal design."""
    shares = np.full(len(ticks), 1 / len(ticks))
    for _ in range(_ROUNDS):
        gains = sum(_gains(need, ticks, auctions * need.attendance * shares) for need in needs)
        shares = shares * (gains / costs + 1e-300) ** 1.5
        shares = shares / shares.sum() if shares.sum() > 0 else np.full(len(ticks), 1 / len(ticks))
    even = costs**-0.5
    return np.asarray((1 - _EVERYWHERE) * shares + _EVERYWHERE * even / even.sum())


def _gains(need: Need, ticks: Ints, planned: Floats) -> Floats:
    """How fast one more auction at each tick lowers the weighted variance, once `planned` are in."""
    fit = need.bands.fit
    state, own, held = fit.state, fit.layout.ticks, fit.samples.trials
    inside = (ticks >= own[0]) & (ticks <= own[-1])
    index = np.searchsorted(own, ticks).clip(max=len(own) - 1)
    per_auction = np.stack([np.ones(state.cdf.shape), 1 - state.rates[..., WINS]], axis=2)
    per_auction[0, :, 1] = 0
    trials = held + np.bincount(index, planned * inside, len(own))[:, None] * per_auction
    discount = fit.discount(trials)
    covariance = np.linalg.inv(
        fit.precision + state.information((trials * discount - held * fit.discount(held)).clip(0))
    )
    reach = state.cdf_slopes @ covariance
    variances = (reach * state.cdf_slopes).sum(axis=2) + fit.step_variances
    asked = (own >= min(need.first, own[-1])) & (preceding(own, -1) < need.last)
    weights = need.rows[:, None] * asked * (1e3 * variances) ** _FOCUS
    worth = (reach * weights[..., None]).mT @ reach
    slopes = state.rate_slopes[:, index]
    flat = slopes.reshape(len(slopes), -1, slopes.shape[-1])
    gains = ((flat @ worth) * flat).sum(axis=2).reshape(slopes.shape[:3])
    return np.asarray((gains * (per_auction * discount**2 / state.noise)[:, index]).sum(axis=(0, 2)).clip(0) * inside)
