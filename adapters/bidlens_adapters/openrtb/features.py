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


def _words(match: Match) -> tuple[str, str, str | None, str]:
    deal = None if match.deal is None else str(match.deal)
    return match.creative.size, match.creative.mtype, deal, _HOURS[int(time.time() // 3600) % 24]


class Segmenter:
    """Labels impressions by what these `paths` hold."""

    def __init__(self, paths: Sequence[str]) -> None:
        self._paths = [(_WORDS.index(path) if path in _WORDS else -1, path.split(".")) for path in paths]

    def segment(self, body: Json, imp: Json, match: Match) -> str:
        """The label of `imp` in the request `body`, for a bid on the terms of `match`."""
        parts = [label(found_at(body, imp, path) if word < 0 else _words(match)[word]) for word, path in self._paths]
        return " / ".join(parts)


class FeatureReader:
    """Reads features by `rules`, each a path, a word, or `path=text` for 1 or 0."""

    def __init__(self, rules: Sequence[str]) -> None:
        self._words = [(place, word) for place, word in enumerate(_WORDS) if word in rules]
        # By their first step, so that an absent object costs one look
        self._rules: dict[str, list[tuple[str, list[str], str | None, bool]]] = {}
        self._names = list(rules)
        for rule in (rule for rule in dict.fromkeys(rules) if rule not in _WORDS):
            path, equals, text = rule.partition("=")
            first, *rest = path.split(".")
            self._rules.setdefault(first, []).append((rule, rest, text.casefold() if equals else None, rule in USUAL))

    def named(self, body: Json, imp: Json, match: Match) -> Json:
        """The features that `imp` has in the request `body`, for a bid on the terms of `match`."""
        words = _words(match)
        found: Json = {word: words[place] for place, word in self._words if words[place]}
        for first, rules in self._rules.items():
            start = imp if first == "imp" else body.get(first)
            for name, path, text, category in rules:
                value = at(start, path) if start is not None else None
                if text is not None:
                    found[name] = float(text in texts(value))
                elif value is not None and (value := label(value) if category or type(value) is list else value) != "":
                    found[name] = value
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
