"""Signed notice URLs, and what a notice tells us."""

import base64
import hmac
import math
import os
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from hashlib import blake2b
from pathlib import Path

from bidlens import Fate, InputError
from bidlens_adapters.openrtb.settings import OpenRtbSettings

KEY_FILE = "openrtb.key"
_KEY_BYTES, _SIGNATURE_BYTES = 32, 16
_WON, _OUTBID = 0, 102
_REMEDIES = {
    **dict.fromkeys((3, 4, 5, 9), "the exchange finds our response invalid; compare it with the exchange's guide"),
    6: "check creative.adomain",
    **dict.fromkeys((7, 8, 10), "check creative.adm and creative.crid, and any approval data that the exchange needs"),
    **dict.fromkeys((100, 101), "a floor that requests do not state is above our prices; raise market.min_price"),
    104: "our seat is blocked; check exchange.seat with the exchange",
    **dict.fromkeys(
        range(200, 216), "the creative is filtered or excluded; have it approved, or narrow exchange.filter"
    ),
}


@dataclass(frozen=True, slots=True)
class Ticket:
    """What a notice's URL vouches for."""

    key: str
    first_price: bool
    multiplier: float


@dataclass(frozen=True, slots=True)
class News:
    key: str
    fate: Fate
    winner: str | None = None
    price: float = math.nan
    paid: float = math.nan
    final: bool = False
    code: int | None = None


class Signer:
    """The key lives in a file of its own, so that the journal can be shared."""

    def __init__(self, folder: Path) -> None:
        path = folder / KEY_FILE
        if not path.exists():
            draft = path.with_suffix(".new")
            with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as file:
                file.write(secrets.token_bytes(_KEY_BYTES))
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        self._key = path.read_bytes()
        if len(self._key) != _KEY_BYTES:
            raise InputError(f"{path}: is damaged; restore it, or delete it and lose the notices for earlier bids")

    def tokens(self, ticket: Ticket, kinds: tuple[str, ...]) -> list[str]:
        """One for each kind of notice, so that a loss's URL cannot be used to bill."""
        claim = (
            base64.urlsafe_b64encode(f"{ticket.first_price:d} {ticket.multiplier!r} {ticket.key}".encode())
            .decode()
            .rstrip("=")
        )
        return [f"{claim}.{self._signature(kind, claim)}" for kind in kinds]

    def ticket(self, kind: str, token: str) -> Ticket | None:
        claim, _, signature = token.partition(".")
        if not token.isascii() or not hmac.compare_digest(signature, self._signature(kind, claim)):
            return None
        first_price, multiplier, key = base64.urlsafe_b64decode(claim + "==").decode().split(" ", 2)
        return Ticket(key, first_price == "1", float(multiplier))

    def _signature(self, kind: str, claim: str) -> str:
        return blake2b(f"{kind}/{claim}".encode(), key=self._key, digest_size=_SIGNATURE_BYTES).hexdigest()


def queries(settings: OpenRtbSettings) -> dict[str, str]:
    """Each kind of notice, with the macros that its URL asks for."""
    price = "price=${AUCTION_PRICE}"
    found = {"win": price, "bill": price + "&multiplier=${AUCTION_MULTIPLIER}&currency=${AUCTION_CURRENCY}"}
    if settings.loss_notices:
        winner = f"&winner=${{{settings.winner_macro}}}" if settings.winner_macro else ""
        found["loss"] = price + "&loss=${AUCTION_LOSS}&min=${AUCTION_MIN_TO_WIN}" + winner
    return found


def read_notice(kind: str, ticket: Ticket, query: Mapping[str, str], settings: OpenRtbSettings) -> News | None:
    """None for an audit. Only a bill is final: an exchange may report a loss and then a win."""
    if any(value.strip().upper() == "AUDIT" for name, value in query.items() if name != "winner"):
        return None
    if kind == "win":
        return News(ticket.key, Fate.WON)
    if kind == "bill":
        ours = (_text(query, "currency") or settings.currency).upper() == settings.currency.upper()
        multiplier = _amount(query, "multiplier")
        paid = _amount(query, "price") * (multiplier if multiplier > 0 else ticket.multiplier)
        return News(ticket.key, Fate.WON, paid=paid if ours else math.nan, final=True)
    number = _amount(query, "loss")
    code = int(number) if number.is_integer() and number < 1e6 else None
    if code == _OUTBID:
        # In a second-price auction, exchanges fill this macro with a clearing price.
        return News(
            ticket.key,
            Fate.LOST,
            _text(query, "winner"),
            _amount(query, "min") if ticket.first_price else math.nan,
            code=code,
        )
    void = code in _REMEDIES or code in settings.void_codes
    return News(ticket.key, Fate.WON if code == _WON else Fate.VOID if void else Fate.UNKNOWN, code=code)


def remedy(code: int | None) -> str:
    unknown = (
        "it does not say who bid more, so those bids stay unknown; "
        "if it means that they never competed, add it to exchange.void_codes"
    )
    return (
        "the exchange does not fill ${AUCTION_LOSS}, so those bids stay unknown"
        if code is None
        else _REMEDIES.get(code, unknown)
    )


def _text(query: Mapping[str, str], name: str) -> str | None:
    """None where the macro was withheld or left as it was."""
    value = query.get(name, "").strip()
    return value if value and not value.startswith("${") and value.upper() != "AUDIT" else None


def _amount(query: Mapping[str, str], name: str) -> float:
    try:
        number = float(_text(query, name) or "nan")
    except ValueError:
        return math.nan
    return number if 0 <= number < math.inf else math.nan
