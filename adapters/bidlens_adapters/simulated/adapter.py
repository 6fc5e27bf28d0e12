"""A market of rivals who draw their bids from given distributions."""

from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from bidlens import Bools, Context, Floats, InputError
from bidlens_adapters.offline import Lots, OfflineAdapter
from bidlens_adapters.simulated.crowd import Crowd
from bidlens_adapters.simulated.laws import Law, law_of
from bidlens_adapters.simulated.request import times_of
from bidlens_adapters.simulated.scales import Scales
from bidlens_adapters.simulated.settings import SimulatedSettings

_BLOCK = 8192  # Auctions drawn from one seed. Changing it changes every market.
_NUDGE = 1e-7  # Of a tick: puts a price on one side of a point mass, whatever the float noise
_LEAST_RANK = 1e-15  # Keeps a quantile finite
_CELLS = 2**21  # The most numbers held at once while the truth is averaged over scales


class SimulatedAdapter(OfflineAdapter[SimulatedSettings]):
    """The `simulated` adapter, whose keys docs/scenarios.md describes.

    Args:
        settings: The keys of `[exchange]`.
        context: The scenario and the seed.

    Attributes:
        scales: The segments' shares and levels, and how the market moves.

    Raises:
        InputError: If a distribution cannot be read, or a key does not fit the scenario's market or model.
    """

    settings_class = SimulatedSettings
    example = """\
reveals = ["winner"]       # Any of "winner", "price", "participants", "to_win" and "revenue"; [] is win or loss alone

[[exchange.bidders]]
name = "acme"
bids = { dist = "lognorm", s = 0.4, scale = 3 }  # A scipy.stats name and its own keywords

[[exchange.bidders]]
name = "globex"
bids = { dist = "uniform", loc = 1, scale = 5 }
# presence = 0.4           # The share of auctions that this bidder joins"""

    def __init__(self, settings: SimulatedSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._check_scenario()
        folder = context.scenario.folder
        self.names = [bidder.name for bidder in settings.bidders]
        distinct: dict[str, Law] = {}  # A crowd often shares a few, and SciPy is slow to make one.
        for number, bidder in enumerate(settings.bidders, 1):
            if bidder.bids is not None and repr(bidder.bids) not in distinct:
                distinct[repr(bidder.bids)] = law_of(bidder.bids, f"exchange.bidders[{number}].bids", folder)
        self._laws = [distinct.get(repr(bidder.bids)) for bidder in settings.bidders]
        self._can_tie = any(law is None or law.has_masses for law in self._laws)
        if settings.tabulate and (self._can_tie or context.scenario.market.selling):
            raise InputError("exchange.tabulate: draws the best bid alone, so it takes no point masses and no seller")
        self._features = [
            law_of(each, f"exchange.features[{number}]", folder)
            for number, each in enumerate(settings.listed_features, 1)
        ]
        self._values = None if settings.values is None else law_of(settings.values, "exchange.values", folder)
        self._floors = None if settings.floors is None else law_of(settings.floors, "exchange.floors", folder)
        self._baselines = (
            None if settings.baselines is None else law_of(settings.baselines, "exchange.baselines", folder)
        )
        self.scales = Scales(settings, context)
        self.feature_levels = {each.name: each.source.names for each in self.scales.features}
        self.segment_names, self.segmented = self.scales.names, bool(self.scales.names)
        none = np.zeros(len(self._features))
        self._weights = np.array([bidder.weights or none for bidder in settings.bidders]) + (
            settings.common_weights or none
        )
        self._block = lru_cache(maxsize=8)(self._draw_block)

    def _check_scenario(self) -> None:
        settings, market, kind = self.settings, self.context.scenario.market, self.context.scenario.model.kind
        if kind != "independent" and not settings.listed_features:
            lack = "should be a list" if settings.features else "is missing"
            raise InputError(f'exchange.features: {lack}; model.kind = "{kind}" needs them')
        if "revenue" in settings.reveals and not market.selling:
            raise InputError('exchange.reveals: "revenue" is a seller\'s, so it needs market.payment = "none"')
        if settings.sale == "first-price" and not market.selling:
            raise InputError('exchange.sale: is a seller\'s key, so it needs market.payment = "none"')
        if settings.shading and market.winner != "highest":
            raise InputError('exchange.shading: needs market.winner = "highest"')

    def identity(self) -> object:
        """The keys, and the curves' values, which cover the contents of any table that the scenario points to."""
        market = self.context.scenario.market
        prices = np.linspace(market.min_price, market.max_price, 101)
        laws = [*self._laws, self._values, self._floors]
        masses = [law.cdf(prices).round(6).tolist() for law in laws if law and law.has_masses]
        return [self.settings.model_dump(mode="json", exclude_defaults=True), masses]

    def lots(self, start: int, count: int) -> Lots:
        """The `count` auctions from number `start` on, counted from 0."""
        blocks = range(start // _BLOCK, (start + max(count, 1) - 1) // _BLOCK + 1)
        return Lots.joined([self._block(number) for number in blocks])[start % _BLOCK : start % _BLOCK + count]

    def revenue(self, lots: Lots, reserves: Floats) -> Floats:
        """What each of `lots` fetches at its entry of `reserves`, under the scenario's kind of sale."""
        if self.settings.sale == "second-price":
            return super().revenue(lots, reserves)
        sold, shading = ~self.wins(lots, reserves), self.settings.shading
        bids = np.where(sold, lots.best, 0.0)
        if shading:  # The equilibrium among 1 / shading bidders whose values are uniform from 0
            ratio = np.divide(reserves, bids, out=np.ones(len(bids)), where=bids > reserves)
            bids *= 1 - shading * (1 - ratio ** (1 / shading))
        return bids

    def _draw_block(self, number: int) -> Lots:
        random = np.random.default_rng([self.context.seed, 0, number])
        market, settings = self.context.scenario.market, self.settings
        features = np.array([law.draw(random, _BLOCK) for law in self._features], np.float32).reshape(-1, _BLOCK)
        present, second = np.zeros((0, _BLOCK), bool), None
        if settings.tabulate:
            best, winner = self._crowd.draw(random, _BLOCK)
        else:
            strength, present = self._strengths(random, features, number * _BLOCK)
            best = strength.max(axis=0)
            tied = strength == best
            winner = (tied * (1 + random.random(tied.shape, np.float32)) if self._can_tie else tied).argmax(axis=0)
            strength[winner, np.arange(_BLOCK)] = -np.inf
            second = strength.max(axis=0) if market.selling else None
        shown = random.random(_BLOCK) < settings.price_share
        # What follows draws last, so that the same seed gives the same rivals with it and without.
        segments, request, item_scales, scales = None, None, np.ones(1), None
        auctions = range(number * _BLOCK, (number + 1) * _BLOCK)
        if settings.segments or settings.shock or self.scales.moves or self.feature_levels:
            segments, request, item_scales = self.scales.draw(random, _BLOCK)
            scales = item_scales * self.scales.in_time(auctions)
        to_price = market.direction * (np.ones(1) if scales is None else scales)

        def drawn(law: Law | None, follow: float) -> Floats | None:
            return None if law is None else law.draw(random, _BLOCK) * item_scales**follow

        values, floors = drawn(self._values, settings.values_follow), drawn(self._floors, settings.floors_follow)
        if (baselines := drawn(self._baselines, 0)) is not None:
            baselines *= values if values is not None and settings.baselines_by_value else 1.0
            baselines = baselines.clip(market.min_price, market.max_price)
        return Lots(
            to_price * best,
            winner,
            features.T,
            present.T if "participants" in settings.reveals else np.zeros((_BLOCK, 0), bool),
            shown,
            second=None if second is None else to_price * second,
            values=values,
            segments=segments if settings.segments else None,
            floors=floors,
            scales=scales,
            request=request if self.feature_levels else None,
            times=times_of(settings.clock, auctions) if settings.clock else None,
            baselines=baselines,
        )

    @cached_property
    def _crowd(self) -> Crowd:
        return Crowd([law for law in self._laws if law], self.context.scenario.market.direction)

    def _strengths(
        self, random: np.random.Generator, features: NDArray[np.float32], first: int
    ) -> tuple[Floats, Bools]:
        """One row a rival: its bids times the direction, infinitely weak where it stays out; and where it attends."""
        direction, copula = self.context.scenario.market.direction, self.settings.copula
        bids = np.zeros((len(self.names), _BLOCK))
        ranks = copula.ranks(random, *bids.shape).clip(_LEAST_RANK, 1 - _LEAST_RANK) if copula else None
        for row, law in enumerate(self._laws):
            if law and ranks is not None:
                bids[row] = law.quantile(ranks[row] if direction > 0 else 1 - ranks[row])
            elif law:
                bids[row] = law.draw(random, _BLOCK)
        if len(features):
            bids += self._weights @ features
        for row, bidder in enumerate(self.settings.bidders):
            if bidder.shift:
                bids[row, max(bidder.shift.after - first, 0) :] += bidder.shift.by
        present = self._attendance(random)
        bids *= direction
        if not present.all():
            bids[~present] = -np.inf
        return bids, present

    def _attendance(self, random: np.random.Generator) -> Bools:
        """A group's members lean the same way in each auction (a Gaussian copula)."""
        present = np.ones((len(self.names), _BLOCK), bool)
        leanings: dict[str, Floats] = {}
        shared = self.settings.group_correlation
        for row, bidder in enumerate(self.settings.bidders):
            if bidder.presence < 1:
                draw = random.standard_normal(_BLOCK)
                if bidder.group:
                    if bidder.group not in leanings:
                        leanings[bidder.group] = random.standard_normal(_BLOCK)
                    draw = np.sqrt(shared) * leanings[bidder.group] + np.sqrt(1 - shared) * draw
                present[row] = draw < ndtri(bidder.presence)
        return present

    def truth(
        self, prices: Floats, segment: str | None = None, auctions: range | None = None
    ) -> dict[str | None, Floats]:
        """True curves of P(bid <= price), by rival and under None for the best bid.

        Args:
            prices: Where to evaluate them.
            segment: One segment's label; by default, all auctions together.
            auctions: The auctions to average over, counted from 0. A market that moves has no truth without it.

        Returns:
            The curves that are known: none with weights or shifts, and not the best bid's where rivals attend in
            groups, or are sometimes absent under a copula.
        """
        if not self._truth_is_known or (self.scales.moves and auctions is None):
            return {}
        at = prices + self.context.scenario.market.tick * _NUDGE
        scales, shares = self.scales.distribution(segment, auctions)
        step = max(_CELLS // (len(at) * len(self.names) + 1), 1)
        curves: dict[str | None, Floats] = {}
        for first in range(0, len(scales), step):
            for name, rows in self._curves(at / scales[first : first + step, None]).items():
                curves[name] = curves.get(name, 0) + shares[first : first + step] @ rows
        return curves

    def win_chances(self, prices: Floats, scales: Floats | float = 1.0) -> Floats:
        """The true chance of winning at `prices` in auctions of these `scales`; the two broadcast together.

        Raises:
            KeyError: Where `truth` has no curve for the best bid.
        """
        market = self.context.scenario.market
        at = (prices + market.tick * _NUDGE * market.direction * (1 if market.ties == "us" else -1)) / scales
        below = (self._curves(at) if self._truth_is_known else {})[None]
        return below if market.winner == "highest" else 1 - below

    @property
    def _truth_is_known(self) -> bool:
        hidden_value = self.settings.common_weights and self.context.scenario.model.kind != "common-value"
        return not (hidden_value or any(bidder.weights or bidder.shift for bidder in self.settings.bidders))

    def _curves(self, at: Floats) -> dict[str | None, Floats]:
        """The true curves in an auction of scale 1."""
        settings, highest = self.settings, self.context.scenario.market.winner == "highest"
        by_law = {law: law.cdf(at) for law in set(self._laws) if law}
        joined = np.array([by_law[law] for law in self._laws if law])
        presence = np.array([bidder.presence for bidder in settings.bidders]).reshape(-1, *[1] * np.ndim(at))
        overall = presence * joined + (1 - presence) * highest  # An absent rival is weaker than every price.
        curves: dict[str | None, Floats] = dict(
            zip(self.names, joined if "participants" in settings.reveals else overall, strict=True)
        )
        if not any(bidder.group or (settings.copula and bidder.presence < 1) for bidder in settings.bidders):
            weaker = overall if highest else 1 - overall
            all_weaker = settings.copula.all_below(weaker) if settings.copula else weaker.prod(axis=0)
            curves[None] = all_weaker if highest else 1 - all_weaker
        return curves
