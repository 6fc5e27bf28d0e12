"""The `openrtb` adapter's keys. docs/openrtb.md describes them."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from bidlens import AdapterSettings, Settings
from bidlens_adapters.openrtb.creatives import Creative, Texts, listed

Macro = Annotated[str, Field(pattern=r"^[A-Za-z0-9_:]+$")]
WON, OUTBID = 0, 102  # Loss codes


class Filter(Settings):
    """The traffic that we bid on. An empty list allows everything."""

    model_config = Settings.model_config | {"coerce_numbers_to_str": True}

    site: Texts = []
    placement: Texts = []
    size: Annotated[list[Annotated[str, Field(pattern=r"^\d+x\d+$")]], BeforeValidator(listed)] = []
    country: Texts = []
    at: Literal[1, 2] | None = None


class OpenRtbSettings(AdapterSettings):
    """The keys of `[exchange]` for the `openrtb` adapter."""

    listen: str = Field("127.0.0.1:8080", coerce_numbers_to_str=True)
    public_url: str | None = Field(None, pattern=r"^https?://[^?#\s]+$")
    currency: str = Field("USD", pattern=r"^[A-Za-z]{3}$")
    creative: Creative | None = None
    creatives: list[Creative] = Field([], max_length=1000)
    seat: str | None = None
    filter: Filter = Filter()
    deals: Texts | None = None
    features: list[Annotated[str, Field(min_length=1, max_length=200)]] | None = None
    segments: Texts = []
    values: Any = None
    baselines: Any = None
    margin_ms: float = Field(20, ge=0)
    billed_by: Literal["burl", "nurl"] = "burl"
    billing_window: float | None = Field(None, ge=0)
    loss_notices: bool = True
    void_codes: list[int] = []
    lost_codes: list[int] = []
    price_macro: Macro = "AUCTION_PRICE"
    decode_price: str | None = Field(None, pattern=":")
    min_to_win_macro: Macro = "AUCTION_MIN_TO_WIN"
    winner_macro: Macro | None = None
    winner_feed: bool = False

    @property
    def all_creatives(self) -> list[Creative]:
        """In order of preference."""
        return [self.creative] if self.creative else self.creatives

    @model_validator(mode="after")
    def _check_offer(self) -> Self:
        if bool(self.creative) == bool(self.creatives):
            raise ValueError("needs either creative, or a list of them in creatives")
        for key, source in {"values": self.values, "baselines": self.baselines}.items():
            if isinstance(source, dict):
                self._check_table(key, source)
            elif source is not None and not (source and isinstance(source, str)):
                instead = "; or set goal.value" * (key == "values")
                raise ValueError(f'{key} should be a table by segment, a path or "module:function"{instead}')
        return self

    def _check_table(self, key: str, table: dict[str, Any]) -> None:
        if not self.segments:
            raise ValueError(f'{key} by segment need segments, such as segments = ["site.domain"]')
        for label, value in table.items():
            if isinstance(value, dict):
                raise ValueError(f"{key}: put a label with dots, such as the one that starts '{label}.', in quotes")
            if type(value) not in (int, float) or not 0 <= value < 1e15:
                raise ValueError(f"{key}: '{label}' should be a number of 0 or more, not {value!r:.40}")

    @model_validator(mode="after")
    def _check_sources(self) -> Self:
        named = bool(self.winner_macro or self.winner_feed)
        if "reveals" in self.model_fields_set:
            if "participants" in self.reveals:
                raise ValueError('OpenRTB does not list participants; remove "participants" from reveals')
            if "revenue" in self.reveals:
                raise ValueError('an OpenRTB bidder sells nothing; remove "revenue" from reveals')
            if ("winner" in self.reveals) != named:
                raise ValueError(
                    'standard OpenRTB names no winner: "winner" in reveals goes with winner_macro or winner_feed'
                )
        codes = [*set(self.void_codes), *set(self.lost_codes)]
        if not self.loss_notices and (self.winner_macro or codes):
            raise ValueError(
                "winner_macro, void_codes and lost_codes arrive in loss notices, so they need loss_notices = true"
            )
        if {WON, OUTBID} & set(codes):
            raise ValueError("void_codes and lost_codes cannot hold 0 or 102, which mean won and outbid")
        if len(set(codes)) < len(codes):
            raise ValueError("a code cannot be in both void_codes and lost_codes")
        return self
