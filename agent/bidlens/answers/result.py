"""A result in Python: loading it, asking it for advice, and showing it."""

import html
import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from bidlens.answers import folder as files
from bidlens.answers.advice import bidding, selling, values
from bidlens.answers.advice.caveats import Advice
from bidlens.answers.advice.tender import tender
from bidlens.answers.estimates import Estimates
from bidlens.answers.notebook import frames, plots, summary
from bidlens.answers.schema import Probed
from bidlens.answers.tidy import listed_curves, tidy_csv
from bidlens.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

FORMAT = 1


class Result(Estimates):
    """What a run or a fit found. Advice comes as the dictionaries that `bidlens advise --json` prints.

    The arguments and attributes are those of `Estimates`.

    Example:
        >>> import bidlens
        >>> log = {"bid": [1, 1, 2, 2, 3, 3], "winner": ["acme", None] * 3, "count": [900, 100, 400, 600, 300, 700]}
        >>> result = bidlens.fit(log)
        >>> result.best_bid(5)["bid"]
        2.0
        >>> result.best_bid([0.5, 5, 50])["bid"].tolist()
        [nan, 2.0, 3.0]
    """

    @classmethod
    def load(cls, folder: str | Path) -> Self:
        """Read a stored result.

        Args:
            folder: A run's or a fit's folder, or the file itself.

        Raises:
            InputError: If there is no result there, or it is damaged or from a newer version.
        """
        path = Path(folder) / files.RESULT if Path(folder).is_dir() else Path(folder)
        try:
            data = json.loads(path.read_bytes())
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}; give the --out folder of a run or a fit") from None
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path}: not a bidlens result: {error}") from None
        if not isinstance(data, dict) or not isinstance(data.get("format"), int):
            raise InputError(f"{path}: not a bidlens result: it has no format number")
        if data["format"] > FORMAT:
            raise InputError(f"{path}: format {data['format']} is from a newer bidlens; upgrade to read it")
        try:
            result = cls(data)
            result._read_whole()
        except (InputError, KeyError, ValueError, TypeError, AttributeError, IndexError) as error:
            raise InputError(f"{path}: damaged ({error!r:.80}); `bidlens replay` rebuilds a run's result") from None
        return result

    def _read_whole(self) -> None:
        """So that damage shows on loading, and not in the middle of a report."""
        _ = self.target, self.goal, self.books, self.warnings
        if not self.section(Probed):
            raise KeyError("probes")
        for curve in listed_curves(self):
            entry = curve.distribution.entry
            np.stack([curve.part.prices, entry.cdf, entry.lower, entry.upper, entry.best])

    def save(self, folder: str | Path) -> Path:
        """Write `result.json` and `report.html`, which `Result.load` and the commands read.

        Args:
            folder: It is made if need be. An earlier result in it is replaced.

        Returns:
            The folder.

        Raises:
            InputError: If the folder holds a run's journal, or a file is in the way.
            StorageError: If it cannot be written.
        """
        files.claim(Path(folder), option="")
        files.save(Path(folder), self)
        return Path(folder)

    def best_bid(self, value: ArrayLike, *, segment: str | None = None) -> Advice:
        """The first-price bid with the best expected surplus.

        Args:
            value: What the item is worth, or what the job costs us, in price units; a number or an array.
            segment: The label of the segment to advise on; by default, all auctions.

        Returns:
            `bid` (None for no bid), `surplus`, `win_chance`, their ranges and `best_possible`. For an array, each
            is an array of its shape, each range has a last axis of length 2, and no bid is NaN.

        Raises:
            InputError: If a value is not finite, there is no such segment, or no auction was held.
        """
        return bidding.best_bid(self.segment(segment), value)

    def tender(
        self, estimate: float, cost: float, rivals: int | Sequence[str] | None = None, *, others: int = 0
    ) -> Advice:
        """The bid in money for the next job, from a table that was fitted with `relative_to`.

        Args:
            estimate: The job's, in money.
            cost: What it would cost us; where the highest bid wins, what the lot is worth.
            rivals: How many are expected, or their names. By default, as many as in the table's tenders.
            others: How many are expected beside those that are named.

        Returns:
            `bid` (None for no bid), its `ratio` to the estimate, and `win_chance` and `surplus` with their ranges.

        Raises:
            InputError: If the prices are not relative, a name is unknown, or the table lacks the losing bids.
        """
        if rivals is None or isinstance(rivals, int | np.integer):
            return tender(self, estimate, cost, (others or None) if rivals is None else int(rivals) + others, ())
        names = [rivals] if isinstance(rivals, str) else [str(name) for name in rivals]
        return tender(self, estimate, cost, len(names) + others if others else None, names)

    def cheapest_bid(self, win_rate: float, *, segment: str | None = None) -> Advice:
        """The weakest bid that wins often enough.

        Args:
            win_rate: The share of auctions to win, above 0 and at most 1.
            segment: As for `best_bid`.

        Returns:
            `bid`, with `sure_bid` and `least_bid` as its bounds, and `win_chance`.

        Raises:
            InputError: If the rate is out of range, there is no such segment, or no auction was held.
        """
        return bidding.cheapest_bid(self.segment(segment), win_rate)

    def best_reserve(
        self, value: float | None = None, *, segment: str | None = None, bids_are_values: bool = False
    ) -> Advice:
        """The reserve with the best revenue, for all bidders and for each.

        Args:
            value: What an auction without a sale is worth; by default 0, or `max_price` where the lowest bid wins.
            segment: As for `best_bid`.
            bids_are_values: Take even first-price bids as values, rather than recover the values behind them.

        Returns:
            `reserve`, `revenue`, the relative `gain`, their ranges, and `bidders`.

        Raises:
            InputError: If the result has neither revenue nor named rivals, or no auction was held.
        """
        return selling.best_reserve(self.segment(segment), value, bids_are_values)

    def without(self, name: str, *, segment: str | None = None, bids_are_values: bool = False) -> Advice:
        """Prices, revenue and shares if a rival leaves and the others bid as before.

        Args:
            name: The rival who leaves.
            segment: As for `best_bid`.
            bids_are_values: As for `best_reserve`.

        Returns:
            `before` and `after`, each with `median_price`, `first_price_revenue`, `revenue` and `shares`.

        Raises:
            InputError: If there is no such rival, or no other.
        """
        return selling.without(self.segment(segment), name, bids_are_values)

    def values(self, *, segment: str | None = None) -> Advice:
        """The values behind rivals' first-price bids, or their costs where the lowest bid wins. Not certified.

        Args:
            segment: As for `best_bid`.

        Returns:
            `quantiles`, and for each of the `bidders` the parallel lists `bid`, `value`, `value_range` and `markup`,
            with None where too little is known. `equilibrium` is false if no equilibrium explains the bids.

        Raises:
            InputError: If the market is second-price, or the result has fewer than two named rivals.
        """
        return values.values(self.segment(segment))

    def plot(
        self, ax: "Axes | None" = None, *, kind: plots.Kind | None = None, names: Sequence[str] | None = None
    ) -> "Axes":
        """Draw the best estimates with their bands, dashed outside the learned range.

        Args:
            ax: Matplotlib axes to draw on; by default, those of a new figure.
            kind: `windows` for the best bid's quartiles over time, `segments` for its curve in each segment, or
                `rivals` for each rival's curve. The default is the first of these that the result has.
            names: The rivals or segments to draw; by default, the six with the most wins or auctions.

        Returns:
            The axes.

        Raises:
            InputError: If the result has no such kind, rival or segment.
            ImportError: If `bidlens[notebook]` is not installed.
        """
        return plots.plot(self, ax, kind, names)

    def to_frame(self) -> "DataFrame":
        """A pandas frame with one row for each curve and price, segments and windows included.

        Raises:
            ImportError: If `bidlens[notebook]` is not installed.
        """
        return frames.to_frame(self)

    def to_csv(self) -> str:
        """One row for each curve and price, safe to open in a spreadsheet."""
        return tidy_csv(self)

    def summary(self) -> str:
        """What was learned and what it rests on, with tables of the rivals, segments and windows."""
        return summary.summary(self)

    def _repr_html_(self) -> str:
        from bidlens.answers.report.page import render_report

        page = html.escape(render_report(self))
        return (
            f'<iframe srcdoc="{page}" sandbox="allow-scripts allow-downloads" '
            'style="width:100%;height:720px;border:0"></iframe>'
        )

    def __repr__(self) -> str:
        return f"Result({self.status}, {self.guarantee}, {len(self.bidders)} rivals, {self.auctions:,} auctions)"
