"""Giving one sheet's columns their roles, by the user's word or by their headings."""

from collections.abc import Sequence
from typing import NoReturn

from bidlens.errors import InputError
from bidlens.tables.logs.headers import BOOKKEEPING, OWN
from bidlens.tables.logs.options import LayoutOptions
from bidlens.tables.reader import required_column
from bidlens.tables.sheets import Sheet, plain, stem


class Roles:
    """The roles that have been given out so far in `sheet`. Those that `options` name come first.

    Args:
        sheet: Has the headings.
        options: May name a role's column, or leave a role unused.
        reserved: Further columns that are to get no role.

    Attributes:
        places: Each role's place in the header.
    """

    def __init__(self, sheet: Sheet, options: LayoutOptions, reserved: Sequence[str] = ()) -> None:
        self.sheet, self.options = sheet, options
        self.places = {role: required_column(sheet, name) for role, name in options.columns.items() if name}
        self._stems = [stem(name) for name in sheet.header]
        self._reserved = set(map(plain, [*options.ignore, *reserved, *filter(None, [options.relative_to])]))

    def __contains__(self, role: str) -> bool:
        return role in self.places

    def given(self, role: str) -> bool:
        """Whether the user named a column for `role`."""
        return bool(self.options.columns.get(role))

    def peek(self, role: str, headings: Sequence[str]) -> int | None:
        """The column that `role` has, or would get from the first of `headings` that is free."""
        if role in self.places or role in self.options.columns:
            return self.places.get(role)
        for heading in headings:
            exact = self.sheet.find(heading) if heading in OWN.get(role, ()) else None  # This refuses a twin.
            wanted = stem(heading)
            found = [exact] if exact is not None else [at for at, each in enumerate(self._stems) if each == wanted]
            if len(found) == 1 and self._is_free(found[0]):
                return found[0]
        return None

    def pick(self, role: str, headings: Sequence[str]) -> bool:
        """Give `role` the column that `peek` finds among `headings`, and say whether it has one."""
        if (place := self.peek(role, headings)) is not None:
            self.places[role] = place
        return place is not None

    def heading(self, role: str) -> str:
        """The name of the column that has this `role`."""
        return self.sheet.header[self.places[role]]

    def is_named(self, role: str, headings: Sequence[str]) -> bool:
        """Whether `role` has a column with one of these `headings`."""
        return role in self.places and self._stems[self.places[role]] in map(stem, headings)

    def spare(self, bookkeeping: bool = False) -> list[int]:
        """The columns that have no role and no other use. Ids and dates are among them only with `bookkeeping`."""
        used = {plain(name) for name in self.options.named_columns()} | set(("",) if bookkeeping else BOOKKEEPING)
        return [at for at, name in enumerate(self.sheet.header) if self._is_free(at) and plain(name) not in used]

    def missing(self, role: str, remedy: str) -> NoReturn:
        """Raise an `InputError` for the lack of a column with this `role`. It ends with the `remedy`."""
        required_column(self.sheet, role, remedy=f". {remedy}")
        raise InputError(f"{self.sheet.name}: the column '{role}' is needed, but is set aside. {remedy}")

    def _is_free(self, place: int) -> bool:
        return place not in self.places.values() and plain(self.sheet.header[place]) not in self._reserved
