"""Signed notice URLs, and what a notice tells us."""

import base64
import binascii
import hmac
import math
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from hashlib import blake2b
from pathlib import Path

from bidlens import Fate, InputError, number_or_nan, write_atomically
from bidlens_adapters.messages import Skip
from bidlens_adapters.openrtb.settings import OUTBID, WON, OpenRtbSettings
from bidlens_adapters.openrtb.values import users_function

KEY_FILE = "openrtb.key"
_KEY_BYTES, _SIGNATURE_BYTES = 32, 16
_URL_SAFE = bytes.maketrans(b"+/", b"-_")
# One hash signs a bid, and each kind of notice shows only its own part, so that a loss's URL cannot be used to bill.
PARTS = {kind: slice(32 * place, 32 * (place + 1)) for place, kind in enumerate(("win", "bill", "loss", "start"))}
_LARGEST_CODE = 1e6
# The loss codes which mean that our bid never competed, each with its remedy
VOID_CODES = {
    **dict.fromkeys((3, 4, 5, 9), "the exchange finds our response invalid; compare it with the exchange's guide"),
    6: "check creative.adomain",
    **dict.fromkeys((7, 8, 10), "check creative.adm and creative.crid, and any approval data that the exchange needs"),
    **dict.fromkeys((100, 101), "a floor that requests do not state is above our prices; raise market.min_price"),
    104: "our seat is blocked; check exchange.seat with the exchange",
    **dict.fromkeys(
        range(200, 216), "the creative is filtered or excluded; have it approved, or narrow exchange.filter"
    ),
}


@dataclass(slots=True)
class Ticket:
    """What a notice's URL vouches for. `bill_due` is when its money stops being held, in Unix seconds, or 0."""

    key: str
    first_price: bool
    multiplier: float
    bill_due: float

    @staticmethod
    def claim(key: str, first_price: bool, multiplier: float, bill_due: float) -> str:
        """The ticket with this `key`, `first_price`, `multiplier` and `bill_due`, as text for a URL."""
        text = f"{'01'[first_price]}@{round(1000 * bill_due)}e-3 {'1' if multiplier == 1 else multiplier} {key}"
        return binascii.b2a_base64(text.encode()).translate(_URL_SAFE, b"=\n").decode()

    @classmethod
    def claimed(cls, claim: str) -> "Ticket":
        """The ticket in a `claim` of ours. Those for the bids of version 0.1 have no time."""
        terms, multiplier, key = base64.urlsafe_b64decode(claim + "==").decode().split(" ", 2)
        first_price, _, bill_due = terms.partition("@")
        return cls(key, first_price == "1", float(multiplier), float(bill_due or 0))


@dataclass(frozen=True, slots=True)
class News:
    """One entry of `Outcomes`, and the loss code behind it."""

    key: str
    fate: Fate
    winner: str | None = None
    price: float = math.nan
    paid: float = math.nan
    final: bool = False
    to_win: float = math.nan
    code: int | None = None


class Signer:
    """Signs notices' URLs. The key lives in a file of its own in `folder`, so that the journal can be shared.

    Raises:
        InputError: If that file is damaged.
    """

    def __init__(self, folder: Path) -> None:
        path = folder / KEY_FILE
        if not path.exists():
            write_atomically(path, secrets.token_urlsafe(_KEY_BYTES)[:_KEY_BYTES], mode=0o600)
        if len(key := path.read_bytes()) != _KEY_BYTES:
            raise InputError(f"{path}: is damaged; restore it, or delete it and lose the notices for earlier bids")
        self._keyed, self._earlier = blake2b(key=key), blake2b(key=key, digest_size=_SIGNATURE_BYTES)

    def signatures(self, claim: str) -> str:
        """For this `claim`, one for each kind of notice, at its place in `PARTS`."""
        digest = self._keyed.copy()
        digest.update(claim.encode())
        return digest.hexdigest()

    def ticket(self, kind: str, token: str) -> Ticket | None:
        """What `token` vouches for; None unless we signed it for this `kind` of notice."""
        claim, _, signature = token.partition(".")
        if not token.isascii():
            return None
        if not hmac.compare_digest(signature, self.signatures(claim)[PARTS[kind]]):
            digest = self._earlier.copy()  # Up to version 0.2, each kind had a hash of its own.
            digest.update(f"{kind}/{claim}".encode())
            if not hmac.compare_digest(signature, digest.hexdigest()):
                return None
        return Ticket.claimed(claim)


class NoticeReader:
    """What notices ask the exchange for, and what they tell us.

    Args:
        settings: They say which notice is the bill, how prices are written, and what the exchange's own codes mean.

    Raises:
        InputError: If the user's function for prices cannot be loaded.
    """

    def __init__(self, settings: OpenRtbSettings) -> None:
        self._settings, name = settings, settings.decode_price
        self._decode = users_function("decode_price", name, "(text)")[0] if name else None

    def queries(self) -> dict[str, str]:
        """Each kind of notice that a bid calls for, with the macros that its URL asks for."""
        settings = self._settings
        price, minimum = f"price=${{{settings.price_macro}}}", f"&min=${{{settings.min_to_win_macro}}}"
        win = price + minimum * ("to_win" in settings.reveals)
        bill = win + "&multiplier=${AUCTION_MULTIPLIER}&currency=${AUCTION_CURRENCY}"
        found = {"win": win, "bill": bill} if settings.billed_by == "burl" else {"win": bill}
        if settings.loss_notices:
            winner = f"&winner=${{{settings.winner_macro}}}" if settings.winner_macro else ""
            found["loss"] = price + "&loss=${AUCTION_LOSS}" + minimum + winner
        return found

    def read(self, kind: str, ticket: Ticket, query: Mapping[str, str], skip: Skip) -> News | None:
        """What a notice says; None for an audit. Only a bill is final: an exchange may report a loss and then a win.

        Args:
            kind: "win", "bill", "loss", or "start" from the tracker in a VAST document.
            ticket: The bid that it is about.
            query: The macros as the exchange filled them.
            skip: Counts a price that could not be decoded.
        """
        settings = self._settings
        if any(value.strip().upper() == "AUDIT" for name, value in query.items() if name != "winner"):
            return None
        minimum = _amount(_text(query, "min"))
        if self._decode and minimum != minimum:  # An exchange may encrypt the price alone.
            minimum = self._price(query, "min", skip)
        if kind == "win" and settings.billed_by != "nurl":
            return News(ticket.key, Fate.WON, to_win=minimum)
        if kind != "loss":
            ours = (_text(query, "currency") or settings.currency).upper() == settings.currency.upper()
            multiplier = _amount(_text(query, "multiplier"))
            price = self._price(query, "price", skip) if ours else math.nan
            paid = price * (multiplier if multiplier > 0 else ticket.multiplier)
            # A player's word on the price gives way to the exchange's own bill, should that come too.
            return News(ticket.key, Fate.WON, paid=paid, final=kind != "start" or paid != paid, to_win=minimum)
        number = _amount(_text(query, "loss"))
        code = int(number) if number.is_integer() and number < _LARGEST_CODE else None
        if code == OUTBID or code in settings.lost_codes:
            # In a second-price auction, exchanges fill this macro with a clearing price; and a deal may have bid less.
            best = minimum if ticket.first_price and code == OUTBID else math.nan
            return News(ticket.key, Fate.LOST, _text(query, "winner"), best, to_win=best, code=code)
        void = code in VOID_CODES or code in settings.void_codes
        return News(ticket.key, Fate.WON if code == WON else Fate.VOID if void else Fate.UNKNOWN, code=code)

    def _price(self, query: Mapping[str, str], name: str, skip: Skip) -> float:
        """With a user's function, a plain number goes to it as well: it would otherwise dodge the signature."""
        if not self._decode or not _text(query, name):
            return _amount(_text(query, name))
        try:
            return _amount(self._decode(query[name].replace(" ", "+")))  # A query turns base64's plus into a space.
        except Exception as error:  # Its message is left out, since it may quote the function's keys.
            skip("price function", f"{type(error).__name__} on `{name}`; a bill without a price costs our whole bid")
            return math.nan


def _text(query: Mapping[str, str], name: str) -> str | None:
    """None where the macro was withheld or left as it was."""
    value = query.get(name, "").strip()
    return value if value and not value.startswith("${") and value.upper() != "AUDIT" else None


def _amount(given: object) -> float:
    number = number_or_nan(given)
    return number if 0 <= number < math.inf else math.nan
