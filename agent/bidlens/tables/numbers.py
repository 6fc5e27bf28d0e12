"""Numbers as people write them. Python judges one example of each shape; SQL converts them all."""

import re
from dataclasses import dataclass

_CURRENCY = r"[A-Z]{0,2}[$¢-¥₠-₿]|[A-Za-z]{3}|kr\.?|zł|Kč|Ft|Fr\.|Rs\.?|元|円|руб\.?"
_WRITTEN = re.compile(
    rf"""(?:'|="?)?\(?[-−+]?\s*(?P<before>{_CURRENCY})?\s*[-−]?
    (?P<digits>[0-9][0-9.,\s'’]*?|[.,][0-9]+)\s*(?P<after>{_CURRENCY})?\)?"?""",
    re.VERBOSE,
)
_SCIENTIFIC = r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)[eE][-+]?[0-9]+"
_CODES = {"$": "USD", "US$": "USD", "€": "EUR", "£": "GBP", "¥": "JPY", "₹": "INR"}
_BLANKS = {"", "-", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none", "nil", "\\n", "<na>"}
MARKS = {"point": ".", "comma": ","}
# Digits become 9, except a lone zero before the mark, which rules out a thousands separator.
SHAPE = r"regexp_replace(regexp_replace({0}, '(^|[^0-9.,])0([.,])', '\1o\2'), '[0-9]', '9', 'g')"


@dataclass(frozen=True)
class Spelling:
    """Which decimal marks make sense of a cell, and its currency. No mark fits what is not a number."""

    marks: frozenset[str]
    currency: str | None = None
    depends: bool = False  # The value differs with the mark


def is_blank(text: str) -> bool:
    return text.strip().casefold() in _BLANKS


def currency_code(sign: str) -> str:
    return _CODES.get(sign, sign.upper())


def spelling(text: str) -> Spelling:
    text = text.strip()
    if re.fullmatch(_SCIENTIFIC, text):
        return Spelling(frozenset(MARKS))
    if not (found := _WRITTEN.fullmatch(text)):
        return Spelling(frozenset())
    digits, sign = found["digits"], found["before"] or found["after"]
    marks = frozenset(mark for mark in MARKS if _fits(digits, mark))
    return Spelling(marks, sign and currency_code(sign), len(marks) > 1 and ("." in digits or "," in digits))


def _fits(digits: str, mark: str) -> bool:
    point, group = ("\\.", "[,\\s'’]") if mark == "point" else (",", "[.\\s'’]")
    whole = rf"[0-9]*|[1-9][0-9]{{0,2}}({group}[0-9]{{3}})+|[1-9][0-9]?({group}[0-9]{{2}})+{group}[0-9]{{3}}"
    return re.fullmatch(rf"({whole})({point}[0-9]*)?", digits) is not None


def conversion(cell: str, mark: str) -> str:
    """SQL for the value of a cell that `spelling` accepts; NULL for a blank."""
    unsigned = f"regexp_replace({cell}, '\\pL\\.', '')"  # The stop in "kr.5" is no decimal point.
    digits = f"regexp_replace(regexp_extract({unsigned}, '[.,]?[0-9](.*[0-9])?'), '[^0-9{MARKS[mark]}]', '', 'g')"
    return f"""CASE
        WHEN regexp_full_match({cell}, '[0-9]+([{MARKS[mark]}][0-9]+)?|\\s*{_SCIENTIFIC}\\s*')
        THEN TRY_CAST(replace({cell}, ',', '.') AS DOUBLE)
        ELSE TRY_CAST(replace({digits}, ',', '.') AS DOUBLE) * IF(regexp_matches({cell}, '^[^0-9]*[-−(]'), -1, 1) END"""
