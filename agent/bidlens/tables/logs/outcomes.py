"""What a log's cells say about who won, and against whom."""

import json
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from bidlens.basics.arrays import Bools, Ints
from bidlens.control.names import MOST_RIVALS
from bidlens.errors import InputError
from bidlens.evidence.counts import FIRST_RIVAL, UNKNOWN, UNNAMED, VOID, WON
from bidlens.tables.logs import headers
from bidlens.tables.logs.opening import Opened
from bidlens.tables.names import tidied
from bidlens.tables.numbers import is_blank
from bidlens.tables.reader import Columns
from bidlens.tables.sheets import plain

_RESULTS = dict.fromkeys(headers.YES, WON) | dict.fromkeys(headers.NO, UNNAMED) | {"void": VOID, "unknown": UNKNOWN}


class RowOutcomes:
    """The outcome of each row of `data`, from its columns `winner`, `result` and `participants`.

    Args:
        opened: The table.
        data: Some of its rows, with `weight`.
        na: What a winner such as NA means, if the user has said.

    Attributes:
        names: The rivals, by number.
        columns: Each row's outcome, as a column of `Counts`. It is `WON` where no cell says otherwise.
        present: (row, rival); no columns unless participants are listed.
        notes: What was guessed.

    Raises:
        InputError: The cells contradict one another, or can be read in several ways.
    """

    def __init__(self, opened: Opened, data: Columns, na: str | None) -> None:
        self._opened, self._data, self._na = opened, data, na
        self.notes: list[str] = []
        tables = opened.tables
        winners, winner_codes = self._coded("winner")
        fields, field_codes = self._coded("participants")
        lists = _split(fields)
        spelled = tables.spellings({*winners, *(name for names in lists for name in names)}, opened.aliases)
        meaning = {name: self._meaning(name) for name in sorted({spelled[each] for each in winners})}
        self.names = sorted(
            name
            for name in set(spelled.values())
            if name and meaning.get(name, FIRST_RIVAL) == FIRST_RIVAL and not self._is_ours(name)
        )
        check_rivals(opened, len(self.names), "winner")
        number = {name: place for place, name in enumerate(self.names)}
        columns = np.array([meaning[spelled[each]] + number.get(spelled[each], 0) for each in winners])[winner_codes]
        self.columns: Ints = self._with_results(columns) if "result" in data else columns
        present = np.zeros((len(fields), len(self.names) * ("participants" in data)), bool)
        for row, listed in enumerate(lists):
            present[row, [number[spelled[name]] for name in listed if spelled[name] in number]] = True
        self.present: Bools = present[field_codes]
        if present.shape[1]:
            named = np.flatnonzero(self.columns >= FIRST_RIVAL)
            for row in named[~self.present[named, self.columns[named] - FIRST_RIVAL]][:1]:
                winner = winners[winner_codes[row]]
                self.refuse(row, f"the winner '{winner}' is not among the participants; separate their names with |")

    def refuse(self, row: int, problem: str) -> None:
        """Raise an `InputError` that states the `problem` at the first line with the same outcome as this `row`."""
        roles = [role for role in ("winner", "result", "participants") if self._opened.layout.has(role)]
        self._opened.tables.refuse(problem, lambda cells: all(cells[role] == self._data[role][row] for role in roles))

    def _coded(self, role: str) -> tuple[list[str], Ints]:
        codes: dict[str, int] = {}
        texts: Any = self._data.get(role, [""])
        coded = [codes.setdefault(text, len(codes)) for text in texts]
        return list(codes), np.broadcast_to(coded, len(self._data["weight"]))

    def _is_ours(self, name: str) -> bool:
        return self._opened.layout.has("bid") and self._opened.is_ours(name, headers.OUR_NAMES)

    def _meaning(self, name: str) -> int:
        """The column of `Counts` that a winner's cell stands for, before any rival's number is added."""
        us, wide = self._opened.options.us, self._opened.layout.kind == "wide"
        if not name or self._is_ours(name) or (wide and not us and plain(name) in headers.WE_WON):
            if name and not us:
                self.notes.append(f"'{name}' was read as our own wins. To name them otherwise, use --us NAME.")
            return WON
        if wide and plain(name) in headers.WE_LOST:
            return UNNAMED
        if is_blank(name) and not wide and self._na is None:
            choices = (
                "--na nobody (no rival beat the price), --na name (a rival) or --na unknown (the outcome is missing)"
            )
            self._opened.tables.refuse(
                f"the winner '{name}' can be read in several ways; use {choices}",
                lambda row: tidied(row["winner"]) == name,
            )
        return {"nobody": WON, "unknown": UNKNOWN}.get(self._na or "", FIRST_RIVAL) if is_blank(name) else FIRST_RIVAL

    def _with_results(self, columns: Ints) -> Ints:
        words, codes = self._coded("result")
        for row in np.flatnonzero(np.array([plain(word) not in _RESULTS for word in words])[codes])[:1]:
            heading, word = self._opened.tables.heading("result"), words[codes[row]]
            leave = self._opened.options.option("where", f"{heading}!={word:.40}")
            self.refuse(
                row,
                f"the result '{word:.40}' is not won, lost, void or unknown; "
                f"to do without that column, use --column result= , or without those rows, {leave}",
            )
        results = np.array([_RESULTS[plain(word)] for word in words])[codes]
        for row in np.flatnonzero((results == WON) & (columns >= FIRST_RIVAL))[:1]:
            self.refuse(row, f"we won, yet the winner is '{self._data['winner'][row]}'; if that is us, use --us NAME")
        return np.where((results == UNNAMED) & (columns >= FIRST_RIVAL), columns, results)


def check_rivals(opened: Opened, count: int, role: str) -> None:
    """Raise an `InputError` if `count` rivals, read from this `role` of the `opened` table, are too many."""
    if count > MOST_RIVALS:
        raise InputError(
            f"{opened.tables.name}: names {count:,} rivals, and the most is {MOST_RIVALS:,}; check --column {role}=NAME"
        )


def _split(fields: Sequence[str]) -> list[list[str]]:
    """Participants as a JSON list, or separated by the first of | ; , that the column uses."""
    mark = next((mark for mark in "|;," if any(mark in field for field in fields)), "|")

    def names(field: str) -> list[str]:
        if re.fullmatch(r"\s*\[.*\]\s*", field):
            try:
                return [str(name) for name in json.loads(field)]
            except (ValueError, RecursionError):
                return [name.strip(" '\"") for name in field.strip()[1:-1].split(mark)]
        return field.split(mark)

    return [names(field) for field in fields]
