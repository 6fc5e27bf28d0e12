"""Signs that a table, read as it stands, would give a confident answer to the wrong question."""

import re
from collections.abc import Iterator

import numpy as np

from bidlens.basics.arrays import Floats
from bidlens.tables.logs import headers
from bidlens.tables.logs.clearing import sampled_wins
from bidlens.tables.logs.grouping import Groups, winner_marks
from bidlens.tables.logs.layout import Layout
from bidlens.tables.logs.questions import Question
from bidlens.tables.logs.sample import REPEATING
from bidlens.tables.names import near_duplicates
from bidlens.tables.reader import Tables
from bidlens.tables.sheets import plain, stem

_MOST_COLUMNS = 40  # Searched for segments
_FEWEST_ROWS = 30  # In a segment, or a sample, that is judged
_SURE = 5.0  # Standard errors between two segments: the furthest pair of many must not pass by chance
_FAR_APART, _WIN_GAP = 2.0, 0.25  # A ratio of prices, and a difference of win rates, that make pooling misleading
_PRICE_BINS = 10
_SIZES_APART = 3.0  # Between the lowest and the highest tenth of the lots
_SHARED_LEVEL = 0.9  # The share of the variance in log bids that lies between auctions when lots differ in size
_MICROS_FROM = 100_000
_MOST_PAIRS = 4
_OTHER_WINNERS = 0.05  # The share of auctions that preferences and blocked bids may give to a weaker bid unremarked
_ESTIMATE_AS_BIDDER = re.compile(r"\bestimate\b|\bengineer'?s? est\b", re.IGNORECASE)


def questions(tables: Tables, layout: Layout) -> list[Question]:
    """The hazards in the loaded `tables` that would make the result false, under this `layout`."""
    uncounted = [*_unused_counts(layout)] or [*_totals_as_auctions(layout)]
    misread = [*_row_numbers(layout), *_total_as_rival(layout), *_bids_as_auctions(layout), *_flags_as_rivals(layout)]
    return [*_called_off(tables, layout), *uncounted, *misread]


def remarks(layout: Layout, names: list[str], segment_option: str) -> list[str]:
    """The hazards that leave the result true, though perhaps of no use.

    Args:
        layout: How the table is read.
        names: The rivals, as they will be shown.
        segment_option: The option that divides the table by a column.
    """
    sizes = [*_lot_sizes(layout)]
    levels = [] if sizes else [*_segment_levels(layout, segment_option)]
    numbered = [
        f"'{layout.roles.heading(role)}' looks like the rows' numbers, and was read as {headers.ROLES[role]} as asked."
        for role in _numbering_roles(layout)
        if layout.roles.given(role)
    ]
    return [*numbered, *_micros(layout), *sizes, *levels, *_names(layout, names), *_other_winners(layout)]


def _called_off(tables: Tables, layout: Layout) -> Iterator[Question]:
    option = layout.roles.options.option
    for role in layout.numbered("status"):
        heading = tables.heading(role)
        words = headers.YES if plain(heading) in headers.CALLED_OFF else headers.CALLED_OFF
        found = tables.query(
            f"SELECT {role} AS cell, sum(rows)::BIGINT AS rows FROM data GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 1000"
        )
        off = np.array([plain(cell) in words for cell in found["cell"]], bool)
        if off.any():
            cells = list({cell.strip().lower(): cell.strip() for cell in found["cell"][off]}.values())
            yield Question(
                f"{found['rows'][off].sum():,} rows have {' or '.join(map(repr, cells))} under '{heading}', "
                "so they may not have competed.",
                {
                    "To leave them out": " ".join(option("where", f"{heading}!={cell}") for cell in cells),
                    "To count them": option("ignore", heading),
                },
            )


def _numbering_roles(layout: Layout) -> list[str]:
    """The roles of prices and counts whose columns only number the rows. A report's prices may well run 1, 2, 3."""
    roles, report = layout.roles, layout.kind in ("wide", "landscape", "floors") or layout.has("count")
    suspects = ("count",) if report else ("bid", "price", "to_win", "paid")
    return [role for role in suspects if role in roles and layout.sample.numbers_rows(roles.places[role])]


def _row_numbers(layout: Layout) -> Iterator[Question]:
    roles, sample, option = layout.roles, layout.sample, layout.roles.options.option
    for role in (role for role in _numbering_roles(layout) if not roles.given(role)):
        heading, spare = roles.heading(role), [at for at in roles.spare() if not sample.numbers_rows(at)]
        others = [roles.sheet.header[at] for at in spare if np.isfinite(sample.numbers(at)).all()]
        if role == "count":
            answers = {"If it only numbers them": option("ignore", heading)}
        else:
            answers = {f"If the price is '{name}'": option("column", f"{role}={name}") for name in others[:_MOST_PAIRS]}
        yield Question(
            f"'{heading}' runs 1, 2, 3, so it may be the rows' numbers and not {headers.ROLES[role]}.",
            answers or {f"If it is {headers.ROLES[role]} all the same": option("column", f"{role}={heading}")},
        )


def _flags_as_rivals(layout: Layout) -> Iterator[Question]:
    roles, option = layout.roles, layout.roles.options.option
    if "winner" not in roles or "result" in roles or roles.options.us or layout.kind not in ("log", "winners"):
        return
    cells, heading = set(map(plain, layout.sample.states(roles.places["winner"]))), roles.heading("winner")
    if cells <= {*headers.YES, *headers.NO} and cells & set(headers.YES) and cells & set(headers.NO):
        ours = [f"bid={roles.heading('price')}"] if layout.kind == "winners" else []
        columns = " ".join(option("column", each) for each in (*ours, f"result={heading}", "winner="))
        if layout.kind == "log" or not roles.given("winner"):
            yield Question(
                f"the winners under '{heading}' are only {' and '.join(sorted(cells))}, which look like won or lost.",
                {
                    "If they say whether we won": columns,
                    "If they are names": option("column", f"winner={heading}") if ours else option("us", "NAME"),
                },
            )


def _unused_counts(layout: Layout) -> Iterator[Question]:
    roles, sample, option = layout.roles, layout.sample, layout.roles.options.option
    if layout.kind not in ("log", "winners", "prices") or layout.has("count") or "count" in roles.options.columns:
        return
    spare = [place for place in roles.spare() if roles.sheet.header[place] in layout.unused]
    counts = [place for place in spare if sample.holds_counts(place) and (sample.numbers(place) > 1).any()]
    counts = [place for place in counts if not sample.numbers_rows(place)]
    # A summary has one row for each price and outcome, where a log would repeat them.
    keys = [*roles.places.values(), *(place for place in spare if np.isnan(sample.numbers(place)).all())]
    summary = "bid" in roles and sample.size > 3 and sample.distinct_share(*keys) == 1
    summary = summary and sample.distinct_share(roles.places["bid"]) <= 2 / 3 and "time" not in roles
    for heading in (roles.sheet.header[place] for place in counts):
        if stem(heading) in map(stem, headers.COUNT_LIKE) or (summary and not plain(heading).endswith("id")):
            yield Question(
                f"'{heading}' may count the auctions that each row stands for.",
                {"If it does": option("column", f"count={heading}"), "If each row is one": option("column", "count=")},
            )
            return


def _totals_as_auctions(layout: Layout) -> Iterator[Question]:
    roles, option = layout.roles, layout.roles.options.option
    if layout.kind != "log" or "revenue" not in roles or "count" in roles.options.columns:
        return
    sales = roles.peek("sales", headers.FILLED)
    totals = sales is not None and (layout.sample.numbers(sales) > 1).any()
    if {"winner", "result", "count"}.isdisjoint(roles.places) and (
        totals or layout.sample.distinct_share(roles.places["bid"]) == 1
    ):
        yield Question(
            f"'{roles.heading('revenue')}' may be a total, and floors can only be compared by revenue per request.",
            {
                "If a column counts the requests": option("column", "count=NAME"),
                "If each row is one auction": option("column", "count="),
            },
        )


def _total_as_rival(layout: Layout) -> Iterator[Question]:
    roles, option = layout.roles, layout.roles.options.option
    wins = [name for name in layout.winners if stem(name) in map(stem, headers.WINS)]
    if len(wins) != 1 or layout.has("count") or roles.options.us:
        return
    numbers = {
        name: layout.sample.numbers(roles.sheet.header.index(name))
        for name in layout.winners
        if name in roles.sheet.header
    }
    for name, column in numbers.items():
        if name != wins[0] and plain(name) not in headers.WE_LOST and not (column < numbers.get(wins[0], np.inf)).any():
            total = f"{option('column', f'count={name}')} {option('column', f'wins={wins[0]}')}"
            yield Question(
                f"'{name}' may count all the auctions at each price, or the wins of a rival with that name.",
                {"If it counts all auctions": total, "If it is a rival": option("us", wins[0])},
            )
            return


def _bids_as_auctions(layout: Layout) -> Iterator[Question]:
    roles, option = layout.roles, layout.roles.options.option
    auction = roles.peek("auction", headers.AUCTION)
    if layout.kind not in ("log", "winners") or auction is None or "winner" not in roles or layout.has("count"):
        return
    if (
        layout.sample.distinct_share(auction)
        < REPEATING
        < layout.sample.distinct_share(auction, roles.places["winner"])
    ):
        ids, who = roles.sheet.header[auction], roles.heading("winner")
        columns = (f"auction={ids}", f"bidder={who}", "winner=")
        yield Question(
            f"'{ids}' repeats with a different '{who}' each time, so a row may be a bid and not an auction.",
            {
                "If a row is a bid": " ".join(option("column", each) for each in columns),
                "If a row is an auction": option("column", "auction="),
            },
        )


def _prices(layout: Layout, *choices: str) -> tuple[str, Floats]:
    """The heading and the sampled values of the first of these roles that the table has."""
    role = next((role for role in choices if role in layout.roles and layout.has(role)), None)
    if role is None:
        return "", np.full(layout.sample.size, np.nan)
    prices = layout.sample.numbers(layout.roles.places[role])
    if (divisor := layout.sheets[0].get("divisor")) and divisor.index is not None:
        prices = prices / np.where((by := layout.sample.numbers(divisor.index)) > 0, by, np.nan)
    return layout.roles.heading(role), prices


def _micros(layout: Layout) -> Iterator[str]:
    heading, prices = _prices(layout, "bid", "price")
    prices = prices[prices > 0]
    if layout.scales or layout.has("divisor") or not len(prices):
        return
    round_millions = np.median(prices) >= _MICROS_FROM and not (prices % 1000).any() and len(prices) >= _FEWEST_ROWS
    if "micro" in heading.lower() or (round_millions and layout.rules.get("winner") != "lowest"):
        scale = layout.roles.options.option("scale", "1e-6")
        yield f"The prices under '{heading}' look like micros, and were left so. For whole units, use {scale}."


def _lot_sizes(layout: Layout) -> Iterator[str]:
    roles, sample = layout.roles, layout.sample
    if layout.has("divisor") or sample.size < _FEWEST_ROWS:
        return
    estimate = roles.peek("estimate", headers.ESTIMATE)
    if estimate is not None:
        sizes, column = sample.numbers(estimate), roles.sheet.header[estimate]
    elif layout.kind == "bids":
        sizes, column = _shared_levels(layout), "COLUMN"
    else:
        return
    if (sizes > 0).any() and (ratio := np.divide(*np.quantile(sizes[sizes > 0], [0.9, 0.1]))) > _SIZES_APART:
        yield (
            f"Lots of very different sizes are pooled: the largest tenth are over {ratio:,.0f} times the smallest "
            "tenth, so the curves show the sizes more than the bidding. To divide each bid by an estimate, use "
            f"{roles.options.option('relative_to', column)}."
        )


def _shared_levels(layout: Layout) -> Floats:
    """Each sampled auction's typical bid, if the auction explains nearly all of a bid; else nothing."""
    _, bids = _prices(layout, "bid")
    _, auction, sizes = np.unique(layout.sample.texts(layout.roles.places["auction"])[bids > 0], False, True, True)
    logs = np.log(bids[bids > 0])
    means = np.bincount(auction, logs) / sizes
    spare = len(logs) - len(sizes)
    shared = spare >= _FEWEST_ROWS and ((logs - means[auction]) ** 2).sum() / spare < (1 - _SHARED_LEVEL) * logs.var()
    return np.exp(means) if shared else np.zeros(0)


def _segment_levels(layout: Layout, segment_option: str) -> Iterator[str]:
    roles, sample = layout.roles, layout.sample
    if layout.numbered("segment") or layout.numbered("request") or layout.features or layout.kind == "wide":
        return
    _, prices = _prices(layout, *(["bid"] if layout.kind == "bids" else ["to_win", "paid", "price"]))
    by_price = (prices > 0).sum() >= 2 * _FEWEST_ROWS
    scores = np.log(np.where(prices > 0, prices, np.nan)) if by_price else _surprising_wins(layout)
    gaps = []
    for place in roles.spare()[:_MOST_COLUMNS]:
        # Who bid, and how a bid fared, go with its size and are no segments.
        outcome = stem(roles.sheet.header[place]) in map(
            stem, (*headers.STATUS, *headers.RESULT, *headers.WINNER, "rank")
        )
        known = np.isfinite(scores)
        if outcome or not sample.states(place) or not known.any():
            continue
        auction = roles.places["auction"] if layout.kind == "bids" else None
        if auction is not None and sample.distinct_share(auction, place) > sample.distinct_share(auction):
            continue  # It varies within an auction, as an item or a rank does.
        labels, codes, sizes = np.unique(sample.texts(place)[known], False, True, True)
        means = np.where(sizes >= _FEWEST_ROWS, np.bincount(codes, scores[known]) / sizes, np.nan)
        if np.isfinite(means).sum() > 1:
            low, high = int(np.nanargmin(means)), int(np.nanargmax(means))
            error = scores[known].std() * np.sqrt(1 / sizes[low] + 1 / sizes[high])
            if means[high] - means[low] > max(np.log(_FAR_APART) if by_price else _WIN_GAP, _SURE * error):
                gaps.append((means[high] - means[low], roles.sheet.header[place], labels[high], labels[low]))
    for gap, heading, high, low in sorted(gaps, reverse=True)[:1]:
        here, there = f"where '{heading}' is '{high:.40}'", f"where it is '{low:.40}'"
        how = f"rivals' bids are {np.exp(gap):,.1f} times as high {here} as {there}"
        if not by_price:
            how = f"at like prices, we win {100 * gap:.0f} points more often {here} than {there}"
        danger = " If our prices followed it, the curves are wrong." * (layout.kind in ("log", "landscape", "floors"))
        remedy = f"To keep them apart, use {roles.options.option(segment_option, heading)}."
        yield f"Segments with very different levels are pooled: {how}.{danger} {remedy}"


def _surprising_wins(layout: Layout) -> Floats:
    """For each sampled row, the share that we won, less that of all rows at like prices. NaN if it is not known."""
    roles, sample = layout.roles, layout.sample
    (_, bids), won = _prices(layout, "bid"), np.full(sample.size, np.nan)
    if "wins" in roles and "count" in roles:
        won = sample.numbers(roles.places["wins"]) / np.maximum(sample.numbers(roles.places["count"]), 1)
    elif layout.kind == "log" and "count" not in roles and (flags := sampled_wins(roles, sample)) is not None:
        won = flags.astype(float)
    if not (known := np.isfinite(bids + won)).any():
        return np.full(sample.size, np.nan)
    bins = np.searchsorted(np.quantile(bids[known], np.linspace(0, 1, _PRICE_BINS + 1)[1:-1]), bids)
    rates = np.bincount(bins[known], won[known], _PRICE_BINS) / np.bincount(bins[known], None, _PRICE_BINS).clip(1)
    return np.where(known, won - rates[bins], np.nan)


def _names(layout: Layout, names: list[str]) -> Iterator[str]:
    option = layout.roles.options.option
    if pairs := near_duplicates(names):
        listed = "; ".join(f"'{one}' and '{other}'" for one, other in pairs[:_MOST_PAIRS])
        more = f"; and {len(pairs) - _MOST_PAIRS:,} more pairs" * (len(pairs) > _MOST_PAIRS)
        yield (
            f"Some names may be spellings of one rival, and were kept apart: {listed}{more}. "
            f"To merge them, use {option('alias', 'FILE')}, a table with the columns name and rival."
        )
    if layout.has("bidder"):
        for name in [name for name in names if _ESTIMATE_AS_BIDDER.search(name.replace("_", " "))][:1]:
            leave = option("where", f"{layout.roles.heading('bidder')}!={name}")
            yield f"'{name}' looks like the owner's estimate, and was counted as a rival. To leave it out, use {leave}."


def _other_winners(layout: Layout) -> Iterator[str]:
    """In a table of bids, a column may say who won, which tests the direction of the auction."""
    roles, sample = layout.roles, layout.sample
    marks = winner_marks(roles, sample) if layout.kind == "bids" and roles.options.repeats != "sum" else None
    if not marks or marks[1].sum() < _FEWEST_ROWS:
        return
    lowest, (_, bids) = layout.rules.get("winner") == "lowest", _prices(layout, "bid")
    groups = Groups(sample, *(roles.places[role] for role in ("auction", "lot") if role in roles))
    if not np.isin(groups.codes[~marks[1]], groups.codes[marks[1]]).any():
        return  # No bid lost to a marked one, so the column describes whole auctions, as "awarded" may.
    if (share := 1 - groups.share_best(-bids if lowest else bids, marks[1])) > _OTHER_WINNERS:
        way, other = ("lowest", "highest") if lowest else ("highest", "lowest")
        remedy = f" If the {other} wins, use {roles.options.option('market.winner', other)}."
        yield (
            f"By '{roles.sheet.header[marks[0]]}', {share:.0%} of the winners did not make the {way} bid. The curves "
            f"are of the bids as made.{remedy * (groups.winning_side(bids, marks[1]) == other)}"
        )
