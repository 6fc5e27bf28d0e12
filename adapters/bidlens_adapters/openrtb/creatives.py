"""The advertisements that we bid with. docs/openrtb.md describes their keys."""

import re
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from bidlens import Settings

MEDIA = ("banner", "video", "audio", "native")  # A bid's mtype counts them from 1.
# The types of a native ad's data assets, counted from 1
DATA_TYPES = (
    *("sponsored", "desc", "rating", "likes", "downloads", "price", "saleprice"),
    *("phone", "address", "desc2", "displayurl", "ctatext"),
)
_NEEDED = {
    "banner": {"adm", "w", "h"},
    "video": {"adm", "dur", "mimes"},
    "audio": {"adm", "dur", "mimes"},
    "native": {"link"},
}
_OPTIONAL = {
    "banner": set(),
    "video": {"w", "h", "protocol"},
    "audio": {"protocol"},
    "native": {"title", "image", "icon", "data"},
}
_IN_A_BID = {"adm", "crid", "adomain", "w", "h", "cat", "attr", "apis", "bundle", "language", "dur"}
# OpenRTB's protocol for each version of VAST, inline and as a wrapper
_PROTOCOLS = {"1.0": (1, 4), "2.0": (2, 5), "3.0": (3, 6), "4.0": (7, 8), "4.1": (11, 12), "4.2": (13, 14)}
_INSECURE = re.compile(r"""(?:xmlns[:\w]*|xsi:\w+)\s*=\s*["'][^"']*|(http://)""")  # A namespace is never fetched.
_AFTER_IMPRESSIONS = re.compile(r"<Impression[\s>/]|<Creatives[\s>/]|</InLine>|</Wrapper>")


def listed(value: Any) -> Any:
    """A single `value` as a list of one."""
    return [value] if isinstance(value, str | int) else value


def _named(mtype: Any) -> Any:
    return MEDIA[mtype - 1] if type(mtype) is int and 1 <= mtype <= len(MEDIA) else mtype


Texts = Annotated[list[str], BeforeValidator(listed)]
Url = Annotated[str, Field(pattern=r"^https?://\S+$")]


class Image(Settings):
    """A picture in a native ad."""

    url: Url
    w: int = Field(gt=0)
    h: int = Field(gt=0)


class Creative(Settings):
    """One advertisement. Its keys are those of an OpenRTB bid, or of a native ad's assets."""

    mtype: Annotated[Literal["banner", "video", "audio", "native"], BeforeValidator(_named)] = "banner"
    crid: str = Field(min_length=1)
    adomain: Texts = Field(min_length=1)
    adm: str = Field("", min_length=1)
    w: int = Field(0, gt=0)
    h: int = Field(0, gt=0)
    cat: Texts = []
    cattax: int = Field(1, ge=1)
    attr: list[int] = []
    apis: list[int] = []
    bundle: str = ""
    language: str = ""
    dur: int = Field(0, gt=0)
    mimes: Texts = Field([], min_length=1)
    protocol: int = Field(0, gt=0)
    link: Url | None = None
    title: str = ""
    image: Image | None = None
    icon: Image | None = None
    data: dict[str, str] = {}

    @model_validator(mode="after")
    def _check_keys_of_its_type(self) -> Self:
        given, needed = self.model_fields_set, _NEEDED[self.mtype]
        for key in sorted(needed - given):
            raise ValueError(f"{key} is missing; {self.mtype} creatives need {', '.join(sorted(needed))}")
        others = set().union(*_NEEDED.values(), *_OPTIONAL.values()) - needed - _OPTIONAL[self.mtype]
        for key in sorted(given & others):
            raise ValueError(f"{key} is not for {self.mtype} creatives; remove it, or set mtype")
        for key in (key for key in self.data if key not in DATA_TYPES):
            raise ValueError(f"data has no '{key}'; choose from {', '.join(DATA_TYPES)}")
        if self.dur and not ("<VAST" in self.adm and _AFTER_IMPRESSIONS.search(self.adm)):
            raise ValueError(f"adm should be a VAST document, inline or a wrapper, for {self.mtype} creatives")
        if self.dur and not self.vast_protocol:
            raise ValueError("protocol is missing, and the version of the VAST in adm does not tell it")
        return self

    @cached_property
    def size(self) -> str:
        """Such as 300x250; for a creative without a size, its type."""
        return f"{self.w}x{self.h}" if self.w else self.mtype

    @cached_property
    def vast_protocol(self) -> int:
        """OpenRTB's number for the kind of VAST that it is; 0 if it is none."""
        version = re.search(r"""<VAST[^>]*\sversion\s*=\s*["'](\d\.\d)""", self.adm)
        return self.protocol or _PROTOCOLS.get(version[1] if version else "", (0, 0))["<Wrapper" in self.adm]

    @cached_property
    def markup(self) -> dict[str, Any]:
        """Its fields in a bid."""
        fields = self.model_dump(include=_IN_A_BID) | {"protocol": self.dur and self.vast_protocol}
        fields |= {"cattax": self.cattax > 1 and self.cattax, "mtype": MEDIA.index(self.mtype) + 1}
        return {key: value for key, value in fields.items() if value}

    @cached_property
    def secure(self) -> bool:
        """Whether it loads nothing over plain HTTP."""
        pictures = [each.url for each in (self.image, self.icon) if each]
        return not any(_INSECURE.findall(" ".join([self.adm, *pictures])))

    @cached_property
    def domains(self) -> set[str]:
        """Its advertiser's domains and their parents, any of which a request may name."""
        split = [f"www.{domain.casefold().removeprefix('www.')}".split(".") for domain in self.adomain]
        return {".".join(parts[first:]) for parts in split for first in range(len(parts))}

    @cached_property
    def categories(self) -> list[set[str]]:
        """Each of its categories, with that category's parent."""
        return [{each.casefold(), each.casefold().partition("-")[0]} for each in self.cat]

    def tracking(self, url: str) -> str:
        """Its VAST, with `url` among the trackers that the player calls when the ad starts."""
        tracker = f"<Impression><![CDATA[{url}]]></Impression>"
        return _AFTER_IMPRESSIONS.sub(lambda found: tracker + found[0], self.adm, count=1)
