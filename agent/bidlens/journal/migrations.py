"""What has changed in the classes that snapshots hold, so that a later release reads an earlier one's state.

Adding a field with a default needs nothing here. Any other change to a stored class appends a `Migration`, and
tests/journal/test_schema.py fails until it does. Entries are never edited or removed: a snapshot's version is the
number of entries that its release had.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

Fields = dict[str, Any]


@dataclass(frozen=True)
class Migration:
    """One change to a stored class.

    Attributes:
        stored: The class as snapshots named it before the change, such as "control.totals.Totals".
        moved_to: Its name afterwards, if it moved or was renamed.
        renamed: New names for fields, by their old ones.
        dropped: Fields that are gone.
        derived: For each field that is new or has a new meaning, its value given the old fields.
    """

    stored: str
    moved_to: str | None = None
    renamed: Mapping[str, str] = field(default_factory=dict)
    dropped: tuple[str, ...] = ()
    derived: Mapping[str, Callable[[Fields], Any]] = field(default_factory=dict)

    def applied(self, old: Fields) -> Fields:
        """The fields after the change, given the `old` ones."""
        kept = {self.renamed.get(name, name): value for name, value in old.items() if name not in self.dropped}
        return kept | {name: derive(old) for name, derive in self.derived.items()}


MIGRATIONS: list[Migration] = []


def since(version: int, name: str) -> tuple[str, list[Migration]]:
    """Today's name for the class that had this `name` in snapshots of this `version`, and the changes to it."""
    steps = []
    for migration in MIGRATIONS[version:]:
        if migration.stored == name:
            steps.append(migration)
            name = migration.moved_to or name
    return name, steps
