"""An impression's segment and features, from paths in its request."""

import math
import time
from collections.abc import Sequence
from typing import Any

from bidlens_adapters.openrtb.fields import Declined, Json, at, found_at, label, number, texts
from bidlens_adapters.openrtb.matching import Match

_LARGEST_NUMBER = 1e15  # A feature model would refuse the whole batch over a larger one.
_WORDS = ("size", "media", "deal", "hour")  # These stand for what no path holds.
# All of these are categories, though some are written as numbers.
USUAL = (
    *_WORDS,
    *("site.domain", "site.publisher.id", "app.bundle", "app.publisher.id"),
    *("imp.tagid", "imp.instl", "imp.banner.pos", "imp.video.plcmt"),
    *("device.devicetype", "device.os", "device.geo.country"),
)
_HOURS = tuple(f"{hour:02}" for hour in range(24))


def _word(word: str, match: Match) -> str:
    if word == "hour":
        return _HOURS[int(time.time()) // 3600 % 24]
    if word == "deal":
        return "" if match.deal is None else str(match.deal)
    return match.creative.size if word == "size" else match.creative.mtype


class Segmenter:
    """Labels impressions by what these `paths` hold."""

    def __init__(self, paths: Sequence[str]) -> None:
        self._paths = [path if path in _WORDS else path.split(".") for path in paths]

    def segment(self, body: Json, imp: Json, match: Match) -> str:
        """The label of `imp` in the request `body`, for a bid on the terms of `match`."""
        parts = []
        for path in self._paths:
            parts.append(_word(path, match) if isinstance(path, str) else label(found_at(body, imp, path)))
        return " / ".join(parts)


class FeatureReader:
    """Reads features by `rules`, each a path, a word, or `path=text` for 1 or 0."""

    def __init__(self, rules: Sequence[str]) -> None:
        self._names, self._words = list(rules), [word for word in _WORDS if word in rules]
        self._flags: list[tuple[str, list[str], str]] = []
        # By their first two steps, so that what a request lacks costs one look
        paths: dict[str, list[tuple[str, str, list[str], bool]]] = {}
        for rule in (rule for rule in dict.fromkeys(rules) if rule not in _WORDS):
            path, equals, text = rule.partition("=")
            first, *rest = steps = path.split(".")
            if equals:
                self._flags.append((rule, steps, text.casefold()))
            elif first == "imp" or (rest and not rest[0].isdecimal()):
                paths.setdefault(first, []).append((rule, rest[0] if rest else "", rest[1:], rule in USUAL))
            else:
                paths.setdefault("", []).append((rule, first, rest, False))
        self._paths = list(paths.items())

    def named(self, body: Json, imp: Json, match: Match) -> Json:
        """The features that `imp` has in the request `body`, for a bid on the terms of `match`."""
        found: Json = {}
        for word in self._words:
            if text := _word(word, match):
                found[word] = text
        for first, rules in self._paths:
            if type(start := imp if first == "imp" else body.get(first) if first else body) is dict:
                for name, second, rest, category in rules:
                    if second in start and (value := at(start[second], rest) if rest else start[second]) is not None:
                        if type(value) is not str and (category or type(value) is list):
                            value = label(value)
                        if value != "":
                            found[name] = value
        for name, path, text in self._flags:
            found[name] = float(text in texts(found_at(body, imp, path)))
        return found

    def listed(self, body: Json, imp: Json, match: Match) -> list[float]:
        """As `named`, for the models that take as many numbers from every auction.

        Raises:
            Declined: If one is missing.
        """
        found: dict[str, Any] = self.named(body, imp, match)
        numbers = [number(found.get(name), math.nan) for name in self._names]
        if not all(abs(each) < _LARGEST_NUMBER for each in numbers):
            raise Declined("missing feature")
        return numbers
