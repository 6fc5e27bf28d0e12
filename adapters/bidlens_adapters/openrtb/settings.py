"""The `openrtb` adapter's keys. docs/openrtb.md describes them."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from bidlens import AdapterSettings, Settings


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | int) else value


Texts = Annotated[list[str], BeforeValidator(_listed)]


class Creative(Settings):
    adm: str = Field(min_length=1)
    crid: str = Field(min_length=1)
    adomain: Texts = Field(min_length=1)
    w: int = Field(gt=0)
    h: int = Field(gt=0)
    cat: Texts = []
    attr: list[int] = []


class Filter(Settings):
    """An empty list allows everything."""

    model_config = Settings.model_config | {"coerce_numbers_to_str": True}

    site: Texts = []
    placement: Texts = []
    size: Annotated[list[Annotated[str, Field(pattern=r"^\d+x\d+$")]], BeforeValidator(_listed)] = []
    country: Texts = []
    at: Literal[1, 2] | None = None


class OpenRtbSettings(AdapterSettings):
    listen: str = "127.0.0.1:8080"
    public_url: str | None = Field(None, pattern=r"^https?://[^?#\s]+$")
    currency: str = Field("USD", pattern=r"^[A-Za-z]{3}$")
    creative: Creative
    seat: str | None = None
    filter: Filter = Filter()
    features: list[str] = []
    margin_ms: float = Field(20, ge=0)
    loss_notices: bool = True
    void_codes: list[int] = []
    winner_macro: str | None = Field(None, pattern=r"^[A-Za-z0-9_:]+$")
    winner_feed: bool = False

    @model_validator(mode="after")
    def _check_sources(self) -> Self:
        named = bool(self.winner_macro or self.winner_feed)
        if "reveals" in self.model_fields_set:
            if "participants" in self.reveals:
                raise ValueError('OpenRTB does not list participants; remove "participants" from reveals')
            if ("winner" in self.reveals) != named:
                raise ValueError(
                    'standard OpenRTB names no winner: "winner" in reveals goes with winner_macro or winner_feed'
                )
        if not self.loss_notices and (self.winner_macro or self.void_codes):
            raise ValueError("winner_macro and void_codes arrive in loss notices, so they need loss_notices = true")
        if {0, 102} & set(self.void_codes):
            raise ValueError("void_codes cannot hold 0 or 102, which mean won and outbid")
        return self
