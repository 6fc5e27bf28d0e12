"""An OpenRTB 2.6 bidder. docs/openrtb.md is the guide."""

import os

from bidlens import Adapter, Context, Desk, InputError, Scenario, serving
from bidlens_adapters.messages import MOST_FEATURES
from bidlens_adapters.openrtb.bidder import FEED_TOKEN, BidderService
from bidlens_adapters.openrtb.notices import NoticeReader
from bidlens_adapters.openrtb.requests import RequestReader
from bidlens_adapters.openrtb.settings import OpenRtbSettings


class OpenRtbAdapter(Adapter[OpenRtbSettings]):
    """The `openrtb` adapter.

    Args:
        settings: The keys of `[exchange]`.
        context: The run that it serves.

    Raises:
        InputError: If the scenario's market, model or goal does not fit the protocol or these keys.
    """

    settings_class = OpenRtbSettings
    price_per = 1000
    idle_hint = "Check that the exchange posts to /openrtb/bid, and that its requests fit the creatives and the filter."
    example = """\
listen = "127.0.0.1:8080"  # Requests arrive at POST /openrtb/bid; put a TLS proxy in front.
# public_url = "https://bidder.example.com"  # Where the exchange sends notices
currency = "USD"
creative = { adm = "<img src='https://example.com/ad.png'>", crid = "ad1", adomain = ["example.com"], w = 300, h = 250 }
billing_window = 60        # Seconds in which a bill may still come, where a request has no exp
# billed_by = "nurl"       # If the win notice is the bill
# loss_notices = false     # Only if this exchange never sends them
# filter = { site = ["news.example"], placement = ["top"], size = ["300x250"], country = ["USA"] }
# segments = ["site.domain"]       # Paths in the request; each segment is learned on its own
# values = { "news.example" = 6 }  # For the surplus goal: by segment, or a path, or "module:function"
# winner_macro = "AUCTION_WINNER"  # Standard OpenRTB names no winner, so by default only the best bid is learned."""

    def __init__(self, settings: OpenRtbSettings, context: Context) -> None:
        scenario = context.scenario
        _check(settings, scenario)
        if "reveals" not in settings.model_fields_set:
            settings = settings.model_copy(update={"reveals": _usual_reveals(settings, scenario)})
        super().__init__(settings, context)
        self.silence_is_loss |= not settings.loss_notices
        self.segmented = bool(settings.segments)
        self._readers = RequestReader(settings, scenario), NoticeReader(settings)
        if settings.loss_notices:
            self.silence_hint = (
                "If this exchange sends no loss notices, set exchange.loss_notices = false and run the same command. "
                "Otherwise check that it can reach exchange.public_url."
            )

    def identity(self) -> list[object]:
        """The keys that choose the traffic, and divide it."""
        settings = self.settings
        sizes = sorted({(each.w, each.h) for each in settings.all_creatives})
        return [
            settings.currency.upper(),
            settings.filter.model_dump(exclude_defaults=True),
            settings.features if self.context.scenario.model.kind != "independent" else [],
            *(side for size in sizes for side in size),
            *settings.segments,
        ]

    async def run(self, desk: Desk) -> None:
        """Listen for requests and notices, and carry them to `desk`."""
        if self.silence_is_loss:
            desk.warn(
                "Silence is counted as a loss, so the bands and the "
                "spend are right only if every win is notified in time."
            )
        bidder = BidderService(self.settings, self.context, desk, *self._readers)
        async with serving(bidder.handle, self.settings.listen, auto_decompress=False):
            while True:
                await bidder.batcher.take_pulse()
                bidder.diagnosis.check_bills()


def _check(settings: OpenRtbSettings, scenario: Scenario) -> None:
    market, goal = scenario.market, scenario.goal
    if market.price_per != 1000:
        raise InputError("market.price_per: OpenRTB prices are per thousand, so set it to 1000")
    if market.winner != "highest" or market.selling:
        raise InputError('market: an OpenRTB bidder needs winner = "highest", and pays first-price or second-price')
    if goal.kind == "curves" and bool(settings.features) != (scenario.model.kind != "independent"):
        raise InputError("exchange.features: feature models need them, and the independent model does not use them")
    if goal.kind == "surplus" and len(settings.features or ()) > MOST_FEATURES:
        raise InputError(f"exchange.features: a buyer takes at most {MOST_FEATURES}")
    if settings.winner_feed and not os.environ.get(FEED_TOKEN):
        raise InputError(f"exchange.winner_feed: set the feed's secret in {FEED_TOKEN}")
    if "price" in settings.reveals and not (market.payment == "first-price" and settings.loss_notices):
        raise InputError('exchange.reveals: "price" needs a first-price market and loss notices')
    for key in ("values", "baselines"):
        if getattr(settings, key) is not None and goal.kind == "curves":
            raise InputError(f'exchange.{key}: is used only with goal.kind = "surplus"')
    if settings.values is None and goal.kind == "surplus" and goal.value is None:
        raise InputError("goal.value: is missing; the surplus goal needs it, or exchange.values")


def _usual_reveals(settings: OpenRtbSettings, scenario: Scenario) -> tuple[str, ...]:
    named = ("winner",) * bool(settings.winner_macro or settings.winner_feed)
    if scenario.market.payment != "first-price" or not settings.loss_notices or scenario.model.kind != "independent":
        return named
    return (*named, "to_win" if scenario.goal.kind == "surplus" else "price")
