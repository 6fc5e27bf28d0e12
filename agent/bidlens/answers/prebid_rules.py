"""Which of Prebid's fields a segment's label stands for, and which rules Prebid looks up for it."""

import difflib
import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

from bidlens.errors import InputError

ANY = "*"
_JOINER = "|"  # Between the parts of a label
_DELIMITERS = "|^~;\x1f"  # For a rule of one field, the first that no label holds
_PAGE_FIELDS = ("mediaType", "size", "gptSlot", "domain", "adUnitCode")  # Prebid.js matches these with no set-up.
_SERVER_FIELDS = (*_PAGE_FIELDS, "deviceType", "country", "siteDomain", "pubDomain", "bundle", "channel")
_MOST_SERVER_FIELDS = 3
# How a field is recognised. A part that looks like none of these is an ad unit's code.
_LOOKS = {
    "mediaType": r"(?i)banner|video|video-outstream|native|audio",
    "size": r"(?i)\d+x\d+",
    "gptSlot": r"(?s)/\d+(,\d+)?/.+",
    "domain": r"(?i)([\w-]+\.)+[a-z]{2,}",
    "deviceType": r"(?i)desktop|mobile|phone|tablet",
    "country": r"[A-Z]{2}",
}
# All that Prebid can look up under a field, and that in words.
_MATCHES = {
    "mediaType": (_LOOKS["mediaType"], "banner, video, native or audio"),
    "size": (_LOOKS["size"], "a width and a height, such as 300x250"),
    "domain": (r"[\w.-]+", "a host name, with no scheme, port or path"),
}
_BARE_DOMAIN = r"[\w-]+\.(\w{2,3}\.\w\w|[a-z]{2,})"  # example.com or example.co.uk
_SERVER_WORDS = {("mediaType", "video"): "video-outstream", ("deviceType", "mobile"): "phone"}


@dataclass(frozen=True)
class Schema:
    """The `fields` of a file's rules, the `delimiter` between them, and whether Prebid `server` must load it too."""

    fields: tuple[str, ...]
    delimiter: str
    server: bool

    @classmethod
    def of(cls, labels: list[str], fields: Sequence[str], server: bool) -> Self:
        """The schema for `labels`, with the user's `fields` or else those that the labels look like.

        Raises:
            InputError: If Prebid would drop the file, or a label can never match.
        """
        names = _named(fields, server) if fields else _told_by_looks(labels)
        if server and len(names) > _MOST_SERVER_FIELDS:
            raise InputError(
                f"--schema 2: Prebid Server drops rules of more than {_MOST_SERVER_FIELDS} fields, and these have "
                f"{len(names)}: {', '.join(names)}"
            )
        schema = cls(names, _JOINER if len(names) > 1 else _unused_delimiter(labels), server)
        for label in labels:
            schema._check(label)
        return schema

    @property
    def catch_all(self) -> str:
        """The rule that matches everything."""
        return self.delimiter.join(ANY * len(self.fields))

    def spellings(self, rule: str) -> list[str]:
        """The `rule`, and the same under Prebid's other words for its parts."""
        words = [self._words(field, part) for field, part in self._parts(rule)]
        return [self.delimiter.join(parts) for parts in itertools.product(*words)]

    def wildcards(self, rule: str) -> list[str]:
        """What is looked up in place of `rule` for an ad unit of several sizes, or of several media types."""
        wider = [
            self.delimiter.join(ANY if field in unknown else part for field, part in self._parts(rule))
            for unknown in (("size",), ("size", "mediaType"))
        ]
        return [each for key in wider if key not in (rule, self.catch_all) for each in self.spellings(key)]

    def notes(self, rules: list[str]) -> list[str]:
        """What the publisher must still do or know for these `rules` to match."""
        notes = []
        if extra := [field for field in self.fields if field not in _PAGE_FIELDS]:
            notes.append(f"Prebid.js drops the file unless floors.additionalSchemaFields defines {', '.join(extra)}.")
        if self.fields == ("size",):
            notes.append("An ad unit of several sizes is told the default. Labels such as banner|300x250 avoid that.")
        if self.fields == ("adUnitCode",) and (joined := [rule for rule in rules if _JOINER in rule]):
            notes.append(f"'{joined[0]}' matches only an ad unit whose whole code is that; see --fields.")
        if self.server and "adUnitCode" in self.fields:
            notes.append("Prebid Server takes the impression's gpid, or else its tag id, as the adUnitCode.")
        if self.server and any(len(dict(self._parts(rule)).get("country", "")) == 2 for rule in rules):
            notes.append("Prebid Server's countries have three letters, such as USA; those of two match only in pages.")
        return notes

    def _parts(self, rule: str) -> Iterable[tuple[str, str]]:
        return zip(self.fields, rule.split(self.delimiter), strict=True)

    def _words(self, field: str, part: str) -> list[str]:
        if field == "domain" and part.startswith("www."):
            return [part, part.removeprefix("www.")] if self.server else [part]  # A site's domain often lacks it.
        if field == "domain" and re.fullmatch(_BARE_DOMAIN, part):
            return [part, f"www.{part}"]  # A page looks up its whole host name.
        return [part, _SERVER_WORDS[field, part]] if self.server and (field, part) in _SERVER_WORDS else [part]

    def _check(self, label: str) -> None:
        if (count := label.count(self.delimiter) + 1) != len(self.fields):
            raise InputError(f"--fields: names {len(self.fields)} fields, but the label '{label}' has {count}")
        for field, part in self._parts(label):
            pattern, meaning = _MATCHES.get(field, (r"(?s).+", "never empty"))
            if part != ANY and not re.fullmatch(pattern, part):
                raise InputError(f"the label '{label}' can never match: Prebid's {field} is {meaning}, not '{part}'")
            if (field, part.lower()) == ("mediaType", "video-outstream") and not self.server:
                raise InputError(f"the label '{label}' can never match in Prebid.js; for Prebid Server add --schema 2")


def _named(fields: Sequence[str], server: bool) -> tuple[str, ...]:
    """A page may define any field of its own, so only a near miss of a known name is taken for a mistake."""
    known = {name.lower(): name for name in _SERVER_FIELDS}
    for name in (name for name in fields if name.lower() not in known):
        if near := difflib.get_close_matches(name.lower(), known, n=1, cutoff=0.85):
            raise InputError(f"--fields: Prebid has no field '{name}'; did you mean '{known[near[0]]}'?")
        if server:
            raise InputError(f"--fields: Prebid Server has no field '{name}'; choose from {', '.join(_SERVER_FIELDS)}")
    names = tuple(known.get(name.lower(), name) for name in fields)
    if len(set(names)) < len(names):
        raise InputError("--fields: names a field twice")
    return names


def _told_by_looks(labels: list[str]) -> tuple[str, ...]:
    """A field for each part of the labels, or `adUnitCode` for the whole if they differ in their number of parts."""
    split = [label.split(_JOINER) for label in labels]
    if len({len(parts) for parts in split}) != 1:
        return ("adUnitCode",)
    # Among several parts a misfit is a fault to report. Alone, it shows that the labels are codes.
    enough = 0.5 if len(split[0]) > 1 else 1.0
    names = tuple(_look(column, enough) for column in zip(*split, strict=True))
    if len(set(names)) < len(names):
        raise InputError(f"cannot tell Prebid's field for each part of '{labels[0]}'; name them with --fields")
    if not set(names) <= set(_PAGE_FIELDS):
        raise InputError(
            f"labels such as '{labels[0]}' would never match the fields that Prebid.js has built in; give --fields "
            f"{','.join(names)} and define them in the page, or --fields adUnitCode if they are ad units' codes"
        )
    return names


def _look(parts: Sequence[str], enough: float) -> str:
    stated = [part for part in parts if part != ANY]
    for name, looks in _LOOKS.items():
        if sum(bool(re.fullmatch(looks, part)) for part in stated) >= enough * len(stated):
            return name if stated else "size"  # Prebid itself looks up a wildcard for the size.
    return "adUnitCode"


def _unused_delimiter(labels: list[str]) -> str:
    for delimiter in _DELIMITERS:
        if not any(delimiter in label for label in labels):
            return delimiter
    raise InputError("the labels hold every character that could separate Prebid's fields; rename the segments")
