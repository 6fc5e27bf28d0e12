"""The floors files that have been served. Pages cache them, so an auction is looked up in the one that it names."""

import secrets
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

import msgspec

from bidlens import Auctions, Context, Desk, Served, write_atomically
from bidlens_adapters.prebid.settings import MOST_SLOTS, PrebidSettings

OTHER_SLOTS = ""  # The label of the slots that have no rule of their own
JOINER, CONTROL = "|", "control"
_TRIALS = 12  # Groups in a file, beside the control group
_KEPT = 240  # Files; at one a minute, a page may be four hours old.
_HEAVIEST = 100  # A modelWeight is a whole number up to this.
_GROUPS = {str(number): number for number in range(_TRIALS)}


class File(msgspec.Struct):
    """One draw of floors.

    Attributes:
        id: Names it in `modelVersion`.
        terms: The settings that it is void without.
        weights: The `modelWeight` of the control group, and of each trial.
        floors: By label: a floor for each trial, and last the control group's.
    """

    id: str
    terms: str
    weights: tuple[int, int]
    floors: dict[str, list[float]]

    @property
    def share(self) -> float:
        """The chance of the control group."""
        return self.weights[0] / (self.weights[0] + _TRIALS * self.weights[1])

    def served(self, label: str, group: str) -> Served | None:
        """The floor of the slot with this `label` in this `group`; None if no auction can have drawn that group."""
        control = group == CONTROL
        chance = self.share if control else (1 - self.share) * (group in _GROUPS)
        floors = self.floors.get(label, self.floors[OTHER_SLOTS])
        return Served(floors[_GROUPS.get(group, -1)], control, chance) if chance else None

    def by_auction(self, fields: Sequence[str], currency: str) -> dict[str, Any]:
        """In Prebid's `modelGroups` form, from which each auction draws a group for all its ad units."""
        groups = [
            {
                "modelVersion": f"bidlens/{self.id}/{group}",
                "modelWeight": weight,
                "schema": {"fields": fields, "delimiter": JOINER},
                "values": {_rule(label, fields): floors[column] for label, floors in self.floors.items()},
            }
            for group, column in (_GROUPS | {CONTROL: -1}).items()
            if (weight := self.weights[group != CONTROL])
        ]
        return {"floorProvider": "bidlens", "floorsSchemaVersion": 2, "currency": currency, "modelGroups": groups}

    def by_slot(self, fields: Sequence[str], currency: str) -> dict[str, Any]:
        """The same with the group as one more field, which bidlens.js draws for each ad unit."""
        values = {}
        for label, floors in self.floors.items():
            rule, usual = _rule(label, fields), Counter(floors).most_common(1)[0][0]
            values[f"{rule}{JOINER}*"] = usual
            by_group = zip([*_GROUPS, CONTROL], floors, strict=True)
            values |= {f"{rule}{JOINER}{group}": floor for group, floor in by_group if floor != usual}
        return {
            "floorProvider": "bidlens",
            "modelVersion": f"bidlens/{self.id}/{self.share!r}/{_TRIALS}",
            "currency": currency,
            "schema": {"fields": [*fields, "bidlensGroup"], "delimiter": JOINER},
            "values": values,
        }


class Files:
    """Draws files from the agent's rule, and keeps the latest in the run's folder, so that they outlast a restart.

    Args:
        settings: The adapter's keys.
        context: The run.

    Attributes:
        auctions: By label: how many there have been since the start, which decides who has rules of its own.
    """

    def __init__(self, settings: PrebidSettings, context: Context) -> None:
        market, goal = context.scenario.market, context.scenario.goal
        self._folder = context.folder / "prebid"
        self._baseline = market.min_price if goal.baseline is None else goal.baseline
        self._baselines = {label.lower(): floor for label, floor in settings.baselines.items()}
        self._stated = [*self._baselines, *(label.lower() for label in settings.slots or ())]
        self._terms = repr((self._baseline, sorted(self._baselines.items())))
        self._by_id = {file.id: file for file in self._stored() if file.terms == self._terms}
        self.auctions: Counter[str] = Counter(list(self._by_id.values())[-1].floors.keys() if self._by_id else ())

    def get(self, id_: str) -> File | None:
        """The file with this `id_`, if it is still kept."""
        return self._by_id.get(id_)

    def baseline(self, label: str) -> float:
        """The floor that the slot with this `label` has today."""
        return self._baselines.get(label, self._baseline)

    def draw(self, desk: Desk) -> File:
        """A new file from the rule that `desk` has in force. It is stored before any page can see it."""
        busiest = (label for label, _ in self.auctions.most_common(MOST_SLOTS))
        labels = list(dict.fromkeys([OTHER_SLOTS, *self._stated, *busiest]))[: MOST_SLOTS + 1]
        trials, share = desk.trials(Auctions(len(labels), segments=labels), _TRIALS)
        floors = {label: [*row, self.baseline(label)] for label, row in zip(labels, trials.T.tolist(), strict=True)}
        file = File(secrets.token_hex(6), self._terms, _weights(share), floors)
        self._folder.mkdir(exist_ok=True)
        write_atomically(self._folder / f"{file.id}.json", msgspec.json.encode(file).decode())
        self._by_id[file.id] = file
        for path in self._paths()[:-_KEPT]:
            self._by_id.pop(path.stem, None)
            path.unlink(missing_ok=True)
        return file

    def _paths(self) -> list[Path]:
        return sorted(self._folder.glob("*.json"), key=lambda path: path.stat().st_mtime_ns)

    def _stored(self) -> list[File]:
        files = []
        for path in self._paths():
            with suppress(OSError, msgspec.DecodeError):  # Its auctions are then counted as stale.
                files.append(msgspec.json.decode(path.read_bytes(), type=File))
        return files


def _rule(label: str, fields: Sequence[str]) -> str:
    return label or JOINER.join("*" * len(fields))


def _weights(share: float) -> tuple[int, int]:
    """The whole weights that come nearest to this control `share`."""
    if share in (0, 1):
        return int(share), 1 - int(share)
    ratio = share * _TRIALS / (1 - share)
    nearest = max(Fraction(min(ratio, 1 / ratio)).limit_denominator(_HEAVIEST), Fraction(1, _HEAVIEST))
    return (nearest if ratio <= 1 else 1 / nearest).as_integer_ratio()
