"""The `prebid` adapter's keys. docs/prebid.md describes them."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from bidlens import AdapterSettings

MOST_SLOTS = 500  # With rules of their own in a file, which every page must fetch
Origin = Annotated[str, Field(pattern=r"^https?://(\*\.)?[\w.\[\]:-]+?(:\*)?$")]


class PrebidSettings(AdapterSettings):
    """The keys of `[exchange]` for the `prebid` adapter."""

    reveals: tuple[Literal["revenue"]] = ("revenue",)
    listen: str = Field("127.0.0.1:8080", coerce_numbers_to_str=True)
    origins: list[Origin] = ["http://localhost:*", "http://127.0.0.1:*"]
    proxies: int = Field(0, ge=0, le=10)
    currency: str = Field("USD", pattern=r"^[A-Za-z]{3}$")
    fields: list[Literal["adUnitCode", "gptSlot", "domain"]] = Field(["adUnitCode"], min_length=1)
    slots: list[str] | None = Field(None, max_length=MOST_SLOTS)
    baselines: dict[str, float] = Field({}, max_length=MOST_SLOTS)
    refresh: float = Field(60, gt=0, le=86_400)
    render_window: float = Field(60, gt=0, le=3600)
    sender_share: float = Field(0.01, gt=0, le=1)
    sender_rate: int = Field(100, ge=1)

    @field_validator("fields")
    @classmethod
    def _check_fields(cls, fields: list[str]) -> list[str]:
        if len(set(fields)) < len(fields):
            raise ValueError("names a field twice")
        return fields
