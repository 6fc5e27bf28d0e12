"""A table with one row a bid, counted part by part into each segment's log."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bidlens.answers.schema import KeptBids, Sampled
from bidlens.auction.market import Market
from bidlens.auction.scenario import Target
from bidlens.basics.arrays import Floats, Ints
from bidlens.estimators.findings import Section
from bidlens.estimators.full_bids import FullBids
from bidlens.estimators.kendall import MeasuredTau, measure_tau
from bidlens.estimators.windows.logged import last_window
from bidlens.evidence.counts import FIRST_RIVAL, UNNAMED, WON
from bidlens.evidence.rows import MARKET, Rows
from bidlens.tables.logs.bid_rows import PART_ROWS, US, BidRows, auction_starts
from bidlens.tables.logs.grid import COARSE, MANY_PRICES, Fineness, Spread, described, inferred_market
from bidlens.tables.logs.kept_bids import Kept, kept_auctions
from bidlens.tables.logs.log import Log, by_segment
from bidlens.tables.logs.opening import Opened
from bidlens.tables.logs.outcomes import check_rivals
from bidlens.tables.reader import Columns

_MANY_RIVALS = 100  # From which a fine tick would make the result many megabytes


class MeasuredDependence(Section, frozen=True):
    """The key `dependence_measured` of a result."""

    dependence_measured: MeasuredTau


class _Counter:
    """Counts rows of small whole numbers, in a space of the given `shape`, over many batches."""

    def __init__(self, *shape: int) -> None:
        self._shape, self._keys, self._weights = shape, np.zeros(0, np.int64), np.zeros(0, np.int64)

    def add(self, *columns: Ints) -> None:
        keys, weights = np.unique(np.ravel_multi_index(columns, self._shape), return_counts=True)
        self._keys, index = np.unique(np.append(self._keys, keys), return_inverse=True)
        self._weights = np.bincount(index, np.append(self._weights, weights)).astype(np.int64)

    def by_segment(self) -> Iterator[list[Ints]]:
        """For each value of the first column, the other columns and the weights."""
        segments, *rest = np.unravel_index(self._keys, self._shape)
        for chosen in by_segment(segments, self._shape[0]):
            yield [column[chosen] for column in (*rest, self._weights)]


def bid_logs(opened: Opened, rows: BidRows, period: str, periods: int, target: Target) -> list[Log]:
    """A log for each segment of a table with one row a bid.

    Args:
        opened: The table. Its reading gains the price range.
        rows: Its bids.
        period: SQL for a row's period.
        periods: How many periods there are.
        target: Gives the window, if there is one, and the chance that the range of Kendall's tau misses.

    Raises:
        InputError: There are too many rivals, or repeated rows that the user has not settled.
    """
    check_rivals(opened, len(rows.names), "bidder")
    segments, rivals = len(opened.segments), len(rows.names)
    folders, market = _stored_parts(
        opened, rows, ["segment"] * (segments > 1) + [f"{period} AS period"] * (periods > 1)
    )
    prices = 2 * market.top + 3
    own = _Counter(segments, (rows.size if rows.nameless else rivals) + 1, prices)
    best = _Counter(segments, periods, rivals + 1, prices)
    wins = np.zeros(segments, np.int64)
    for part in map(_loaded, folders):
        starts, rival = auction_starts(part), part["bidder"] >= 0
        strength = np.where(rival, market.direction * part["bid"], -np.inf)
        strongest = np.maximum.reduceat(strength, starts)
        winner = np.maximum.reduceat(
            np.where(rival & (strength == strongest[part["auction"]]), part["bidder"], -1), starts
        )
        # Bids without names are counted by the size of their auction instead.
        kinds = np.bincount(part["auction"][rival])[part["auction"][rival]] if rows.nameless else part["bidder"][rival]
        own.add(part["segment"][rival], kinds, _halves(market, part["bid"][rival]) + 1)
        best.add(
            part["segment"][starts],
            part["period"][starts],
            winner + 1,
            _halves(market, market.direction * strongest) + 1,
        )
        ours = part["bidder"] == US
        lead = market.direction * part["bid"][ours] - strongest[part["auction"][ours]]
        wins += np.bincount(part["segment"][ours][lead >= 0 if market.ties == "us" else lead > 0], minlength=segments)
    bests, window = list(best.by_segment()), target.window
    last = np.array([last_window(each[0], each[-1], window) for each in bests]) if window else None
    kept = kept_auctions(map(_loaded, folders), segments, last)
    return [
        _log(market, rows, bids, its_best, int(won), sample, target)
        for bids, its_best, won, sample in zip(own.by_segment(), bests, wins, kept, strict=True)
    ]


def _loaded(folder: Path) -> Columns:
    part = {path.stem: np.load(path) for path in folder.iterdir()}
    return dict.fromkeys(("segment", "period"), np.zeros(len(part["bid"]), np.int64)) | part


def _stored_parts(opened: Opened, rows: BidRows, extras: list[str]) -> tuple[list[Path], Market]:
    """The ticks depend on all the bids, and summed bids are only known part by part, so the parts wait on disk."""
    folders, distinct, low, high = list[Path](), np.zeros(0), np.inf, -np.inf
    for part in rows.parts(extras, PART_ROWS, -1 if opened.layout.rules.get("winner") == "lowest" else 1):
        bids = part["bid"][np.isfinite(part["bid"])]
        low, high = min(low, bids.min(initial=np.inf)), max(high, bids.max(initial=-np.inf))
        distinct = distinct if len(distinct) else np.unique(bids)
        folders.append(opened.tables.scratch / f"bids{len(folders)}")
        folders[-1].mkdir()
        for name in part.keys() - {"line", "divisor"}:
            np.save(folders[-1] / name, part[name])
    spread = Spread(float(low), float(high), distinct, len(distinct) >= MANY_PRICES)
    market = inferred_market(
        spread, opened.layout.rules, COARSE if len(rows.names) > _MANY_RIVALS else Fineness(), True
    )
    sentence, warnings = described(market, spread)
    opened.reading.append(sentence)
    opened.notes.extend(warnings)
    return folders, market


def _halves(market: Market, bids: Floats) -> Ints:
    """Bids in half ticks, as in `FullBids`."""
    positions = market.positions(bids).clip(-0.5, market.top + 0.5)
    return np.asarray(np.floor(positions) + np.ceil(positions), np.int64)


def _log(
    market: Market,
    table: BidRows,
    own: list[Ints],
    best: list[Ints],
    wins: int,
    sample: Kept,
    target: Target,
) -> Log:
    (bidders, halves, weights), (periods, winners, best_halves, auctions) = own, best
    pooled_bids = int(weights.sum()) * table.nameless
    shares = weights / bidders if table.nameless else weights.astype(float)
    used, bidders = np.unique(bidders * (not table.nameless), return_inverse=True)
    names, won = [table.names[each] for each in used], winners > 0
    winners = np.searchsorted(used, winners - 1)
    full = FullBids(
        np.append(bidders, np.full(len(auctions), MARKET)),
        np.append(halves, best_halves) - 1,
        np.append(shares, auctions),
        np.bincount(winners[won], auctions[won], len(used)).astype(np.int64),
        pooled_bids,
    )
    levels = best_halves // 2 if market.ties == "us" else (best_halves + 1) // 2
    columns = np.where(levels > 0, UNNAMED if table.nameless else FIRST_RIVAL + winners, WON)
    nothing = np.zeros((len(levels), 0))
    shown = np.where(levels > 0, levels, -1)
    rows = Rows(periods, np.zeros_like(levels), columns, shown, auctions, nothing, nothing > 0, to_win=levels)
    sizes, who, bids = sample[0], np.searchsorted(used, sample[1]), sample[2]
    sampled = auctions[periods == last_window(periods, auctions, target.window)] if target.window else auctions
    sections: list[Section] = [Sampled(KeptBids(int(sampled.sum()), names, sizes, who, bids))]
    notes = []
    if tau := measure_tau(np.repeat(np.arange(len(sizes)), sizes), who, bids, target.delta):
        sections.append(MeasuredDependence(tau))
        notes += [
            f"Bids in one auction depend on one another: Kendall's tau is {tau.tau:.2f} ({tau.range[0]:.2f} to "
            f"{tau.range[1]:.2f}). These curves do not assume otherwise. For a run in this market, or a log that "
            f"shows only winners, set {tau.setting()}."
        ] * tau.is_notable
    reveals = frozenset(("price",) if table.nameless else ("winner", "price"))
    if table.nameless and target.window:  # Windows learn rivals' curves from who won.
        names = []
    return Log("bids", market, names, rows, reveals, wins, full_bids=full, sections=tuple(sections), notes=tuple(notes))
