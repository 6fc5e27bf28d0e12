"""The view `log`, counted by tick and outcome, as the rows that the estimators take."""

from dataclasses import replace

import numpy as np

from bidlens.auction.market import Market
from bidlens.basics.arrays import Bools, Floats, Ints
from bidlens.errors import InputError
from bidlens.estimators.censored import Intervals
from bidlens.estimators.timed import follows_outcomes
from bidlens.estimators.windows.logged import last_window
from bidlens.evidence.counts import FIRST_RIVAL, UNKNOWN, UNNAMED, VOID, WON
from bidlens.evidence.rows import Rows
from bidlens.tables.logs import revenue
from bidlens.tables.logs.log import Log, by_segment, own_rivals
from bidlens.tables.logs.opening import Opened
from bidlens.tables.logs.outcomes import RowOutcomes
from bidlens.tables.reader import Columns

MOST_ROWS = 5_000_000  # After equal rows are counted together
_ROUNDED_TIES = 0.05  # Of revealed prices: more that equal our bid mean a clearing price
_MOST_CONFLICTS = 0.2  # Of the rows that show the best rival bid: more that belie the outcome mean a wrong column
_WINS_ALONE_FROM = 30  # Wins without a loss
_FIRST_ROWS = 200_000  # In time, in which prices are tested for following outcomes


class TooManyRowsError(InputError):
    """More rows differ than the estimators can hold."""


class Tally:
    """Counts the view `log`, in an order that does not depend on the file's.

    Args:
        opened: The table. Its notes gain whatever is noticed.
        market: The rules, with the ticks to count by.
        na: What a winner such as NA means, if the user has said.
        window: The auctions in a window, if there are windows. Revenue is then totalled for the last one alone.
    """

    def __init__(self, opened: Opened, market: Market, na: str | None, window: int | None) -> None:
        self._window = window
        self._opened, self._market, self._na, self._has = opened, market, na, opened.layout.has
        self._shows_rival = self._has("to_win") or self._has("paid")

    def logs(self, period: str) -> list[Log]:
        """A log for each segment, given SQL for a row's `period`.

        Raises:
            InputError: The cells contradict one another.
            TooManyRowsError: Too many rows differ.
        """
        opened, market, data = self._opened, self._market, self._counted(period)
        outcomes, weights = RowOutcomes(opened, data, self._na), data["weight"]
        opened.notes.extend(outcomes.notes)
        columns = self._columns(data, outcomes)
        self._check_winning_bids(data, outcomes, columns)
        positions = market.positions(data["bid"]) if "bid" in data else np.zeros(len(weights))
        best = self._best_bids(data, columns)
        intervals = self._intervals(data, columns, positions, best) if self._shows_rival or "bid" not in data else None
        features = np.array([data[role] for role in opened.layout.numbered("x")]).reshape(-1, len(weights)).T
        ticks, settled, levels, rounded = self._ticks_and_levels(positions, columns, best)
        rows = Rows(data["period"].astype(np.int64), ticks, settled, levels, weights, features, outcomes.present)
        if intervals:
            rows = replace(rows, to_win=np.where(intervals.low == intervals.high, intervals.low, -1))
        buckets = self._buckets(data) if "bid_to" in data else None
        if buckets:
            rows = replace(rows, ticks=(np.add(*buckets) // 2).clip(0, market.top))
        wins = weights * (columns == WON) * ("bid" in data)
        alone = wins.sum() >= _WINS_ALONE_FROM and wins.sum() == weights[columns != VOID].sum()
        if "bid" in data and "winner" in data and "result" not in data and not wins.any():
            opened.notes.append("We won no auction. If our own name is among the winners, give it with --us NAME.")
        shown = {"winner": "winner" in data, "price": (levels >= 0).any(), "participants": rows.present.shape[1] > 0}
        reveals, logs = frozenset(key for key in shown if shown[key]), []
        adaptive = self._adaptive() if opened.timed and "bid" in data else set()
        for segment, chosen in enumerate(by_segment(data["segment"], len(opened.segments))):
            fetched = None
            if self._has("revenue"):
                now, stages = chosen, rows.stage[chosen]
                if self._window:
                    now = chosen[stages == last_window(stages, weights[chosen], self._window)]
                fetched = revenue.revenue_by_floor(opened, market, {key: data[key][now] for key in data}, columns[now])
            chosen = chosen[weights[chosen] > 0]
            part, names = own_rivals(rows[chosen], outcomes.names)
            logs.append(
                Log(
                    opened.layout.kind,
                    market,
                    names,
                    part,
                    reveals,
                    int(wins[chosen].sum()),
                    rounded,
                    intervals=intervals and intervals[chosen[columns[chosen] != VOID]],
                    buckets=buckets and (buckets[0][chosen], buckets[1][chosen]),
                    wins_alone=bool(alone) and opened.layout.kind == "log",
                    adaptive=segment in adaptive,
                    sections=(fetched,) if fetched else (),
                )
            )
        return logs

    def _counted(self, period: str, source: str = "log") -> Columns:
        has, direction, layout = self._has, self._market.direction, self._opened.layout
        keys = [
            "segment",
            f"{period} AS period",
            *filter(has, ("winner", "result", "participants")),
            *layout.numbered("x"),
        ]
        keys += {"wide": ["winner"], "landscape": ["result"], "floors": ["result"]}.get(layout.kind, [])
        keys += [f"{self._on_half_ticks(f'log.{role}')} AS {role}" for role in ("bid", "bid_to", "price") if has(role)]
        if has("bid") and has("price"):
            keys.append(f"sign(log.price - log.bid)::DOUBLE * {direction} AS margin")
        if self._shows_rival:
            rival = f"coalesce({', '.join(['to_win'] * has('to_win') + ['nullif(paid, 0)'] * has('paid'))})"
            keys += [f"{self._on_half_ticks(rival)} AS rival", f"sign(log.bid - {rival})::DOUBLE * {direction} AS lead"]
            if has("floor"):
                keys.append(f'coalesce(({rival} - "floor") * {direction} <= 0, false) AS at_floor')
                keys.append(f'coalesce((log.bid - "floor") * {direction} < 0, false) AS under_floor')
        sums = "sum(weight)::BIGINT AS weight"
        if has("revenue"):
            keys += [revenue.KEY, "coalesce(revenue > 0, false) AS earned"]
            sums += f", {revenue.SUMS}"
        data = self._opened.tables.query(
            f"FROM (SELECT {', '.join(keys)}, {sums} FROM {source} AS log "
            f"GROUP BY ALL LIMIT {MOST_ROWS + 1}) ORDER BY ALL"
        )
        if len(data["weight"]) > MOST_ROWS:
            raise TooManyRowsError(
                f"{self._opened.tables.name}: has over {MOST_ROWS:,} different rows; "
                "use a larger market.tick, or fit a sample"
            )
        return data

    def _on_half_ticks(self, price: str) -> str:
        """SQL for a price, where all that lie between two ticks become their midpoint."""
        low, tick = f"{self._market.min_price!r}::DOUBLE", f"{self._market.tick!r}::DOUBLE"
        steps = f"(({price} - {low}) / {tick})"
        return f"{low} + {tick} * (floor({steps} + 1e-6) + ceil({steps} - 1e-6)) / 2"

    def _columns(self, data: Columns, outcomes: RowOutcomes) -> Ints:
        """Each row's outcome. Where no cell states it, the prices do."""
        if "bid" not in data:
            return np.where(np.isfinite(data["price"]), outcomes.columns.clip(UNNAMED), outcomes.columns)
        if "winner" in data or "result" in data:
            return outcomes.columns
        if not self._shows_rival:
            return np.where(data["earned"], UNNAMED, WON)
        won = (data["lead"] > 0) | ((data["lead"] == 0) & (self._market.ties == "us" or self._has("paid")))
        return np.where(won, WON, np.where(np.isnan(data["lead"]) & self._has("to_win"), UNKNOWN, UNNAMED))

    def _check_winning_bids(self, data: Columns, outcomes: RowOutcomes, columns: Ints) -> None:
        if "margin" not in data:
            return
        margin, weight, shown = data["margin"], data["weight"], (columns >= UNNAMED) & np.isfinite(data["price"])
        tied = weight[shown & (margin == 0)].sum() > _ROUNDED_TIES * weight[shown].sum() and self._market.ties == "us"
        for row in np.flatnonzero(shown & ((margin < 0) | (tied & (margin == 0))))[:1]:
            outcomes.refuse(
                row,
                f"a rival won at {data['price'][row]:g}, which does not beat "
                f"our {data['bid'][row]:g}. If the column holds clearing prices, "
                "leave it out with --column price= ; otherwise check market.winner and market.ties",
            )

    def _best_bids(self, data: Columns, columns: Ints) -> Floats:
        """The best rival bid where a cell gives it and the outcome agrees, else NaN."""
        lost, won, weight = columns >= UNNAMED, columns == WON, data["weight"]
        best = np.where(lost, data["price"], np.nan) if "price" in data else np.full(len(columns), np.nan)
        if not self._shows_rival:
            return best
        opened, role = self._opened, "to_win" if self._has("to_win") else "paid"
        heading, shown = opened.tables.heading(role), np.isfinite(data["rival"]) & (won | (role == "to_win"))
        if role == "paid" and weight[shown & (data["lead"] == 0)].sum() > weight[shown].sum() / 2:
            opened.notes.append(f"'{heading}' mostly equals our own bid, so it is no second price and was not used.")
            return best
        conflicts = shown & ((won & (data["lead"] < 0)) | (lost & (data["lead"] > 0)))
        # Exchanges write a zero where they withhold the figure.
        if weight[conflicts & (data["rival"] > 0)].sum() > _MOST_CONFLICTS * weight[shown].sum():
            raise InputError(
                f"{opened.tables.name}: in {weight[conflicts].sum():,} auctions, '{heading}' and our bid belie the "
                f"outcome. Check their units and market.winner, or leave that column out with --column {role}="
            )
        if conflicts.any():
            opened.notes.append(
                f"In {weight[conflicts].sum():,} auctions, '{heading}' and our bid belie the outcome. "
                "Only the outcome was used there."
            )
        return np.where(shown & ~conflicts, data["rival"], best)

    def _intervals(self, data: Columns, columns: Ints, positions: Floats, best: Floats) -> Intervals:
        market, shown = self._market, np.isfinite(best)
        levels, weaker = market.levels(np.nan_to_num(best)), np.floor(positions).astype(np.int64)
        low = np.where(shown, levels, np.where(columns >= UNNAMED, weaker + 1, 0))
        high = np.where(shown, levels, np.where(columns == WON, np.ceil(positions).astype(np.int64), market.top + 1))
        if "bid" not in data:  # A winner without a price may have bid anything.
            low = np.where(shown, levels, 0)
        if "at_floor" in data:  # A price at the floor hides any bid under it, and a loss to the floor hides them all.
            low = np.where((shown & data["at_floor"]) | (~shown & data["under_floor"]), 0, low)
        return Intervals(low, high, weaker, data["weight"])

    def _ticks_and_levels(self, positions: Floats, columns: Ints, best: Floats) -> tuple[Ints, Ints, Ints, bool]:
        """Our tick, the outcome at that tick, the winning bid's level or -1, and whether our prices were rounded."""
        ticks, hidden = np.floor(positions).astype(np.int64), np.full(len(columns), -1)
        rounded, lost = bool((ticks != positions).any()), columns >= UNNAMED
        shown: Bools = lost & np.isfinite(best)
        # Unnamed winners' bids serve the best bid's curve through the intervals, which assume less.
        if not shown.any() or (self._shows_rival and not (columns >= FIRST_RIVAL).any()):
            return ticks, columns, hidden, rounded
        if rounded and (shown != lost).any():
            self._opened.notes.append(
                "Winning bids were not used: only some are given, and our "
                "prices lie between ticks. A finer market.tick would cure that."
            )
            return ticks, columns, hidden, True
        levels = self._market.levels(np.nan_to_num(best))
        levels = np.where(shown, np.maximum(levels, ticks + 1) if self._has("bid") else levels, -1)
        # With every winning bid known, so is the outcome that the next tick up would have had.
        ticks = np.ceil(positions).astype(np.int64)
        beaten = shown & (levels <= ticks)
        return ticks, np.where(beaten, WON, columns), np.where(beaten, -1, levels), False

    def _buckets(self, data: Columns) -> tuple[Ints, Ints]:
        """The weakest and strongest tick of each row's bucket. One with no end is open."""
        market = self._market
        ends = np.sort([market.positions(data["bid"]), market.positions(np.nan_to_num(data["bid_to"], nan=np.inf))], 0)
        ends = ends.clip(-1, market.top + 1)
        return np.floor(ends[0]).astype(np.int64), np.ceil(ends[1]).astype(np.int64)

    def _adaptive(self) -> set[int]:
        """The segments in whose first auctions our prices followed the outcomes before."""
        (last,) = self._opened.tables.row(
            f"SELECT max(moment) FROM (SELECT moment FROM log ORDER BY 1 LIMIT {_FIRST_ROWS})"
        )
        data = self._counted("moment", f"(FROM log WHERE moment <= '{last!r}'::DOUBLE)")
        columns = self._columns(data, RowOutcomes(self._opened, data, self._na))
        known = np.flatnonzero((columns >= WON) & (data["weight"] > 0))
        ticks = np.floor(self._market.positions(data["bid"])).astype(np.int64)
        parts = (known[part] for part in by_segment(data["segment"][known], len(self._opened.segments)))
        return {
            segment
            for segment, rows in enumerate(parts)
            if follows_outcomes(data["period"][rows], ticks[rows], columns[rows] == WON, data["weight"][rows])
        }
