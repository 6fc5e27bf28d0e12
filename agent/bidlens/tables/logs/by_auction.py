"""Every layout as the view `auctions`, which has the columns of `PastAuctions` and a `weight`."""

import numpy as np

from bidlens.auction.batches import Fate
from bidlens.errors import InputError
from bidlens.evidence.counts import UNKNOWN, VOID, WON
from bidlens.tables.logs.bid_rows import PART_ROWS, US, BidRows, auction_starts
from bidlens.tables.logs.long import create_log
from bidlens.tables.logs.opening import Opened
from bidlens.tables.logs.outcomes import RowOutcomes
from bidlens.tables.logs.request import seconds_sql
from bidlens.tables.sheets import quoted

_NONE = "NULL"
_MOST_KEPT = 200_000  # Bids of a table of tenders, for `OrderedLog.tenders`
_UNBEATEN = 1e12  # As a bid, where the lowest wins and nobody made one


def create_auctions(opened: Opened, na: str | None) -> str:
    """Create the view, and return the SQL that ends a query of it, to give each auction a row, in order.

    Args:
        opened: The table.
        na: What a winner such as NA means, if the user has said.

    Raises:
        InputError: The table is a seller's, and does not show what its sales fetched.
    """
    tables, layout, has = opened.tables, opened.layout, opened.layout.has
    selling = layout.rules.get("payment") == "none"
    if selling and layout.kind != "bids":
        _check_sales(opened)
    source, columns = _from_bids(opened, selling) if layout.kind == "bids" else _from_outcomes(opened, na, selling)
    usual = {
        "values": "value" if has("value") else _NONE,
        "floors": '"floor"' if has("floor") else _NONE,
        "baselines": "baseline" if has("baseline") else _NONE,
        "units": "divisor" if has("divisor") else "1",
        "times": (opened.timed and seconds_sql(tables)) or _NONE,
    }
    columns = dict.fromkeys(("prices", "best", "second", "settled", "sales"), _NONE) | usual | columns
    if columns["prices"] == _NONE:  # Where we only watched, the present rule's prices stand for the log's own.
        columns["prices"] = columns["baselines"]
        if not has("bid"):
            columns["baselines"] = _NONE
    fates = columns.pop("fates", str(int(Fate.UNKNOWN)))
    kept = ["line", "weight", *layout.numbered("request"), *["moment"] * opened.timed]
    amounts = ", ".join(f'({sql})::DOUBLE AS "{name}"' for name, sql in columns.items())
    tables.database.execute(
        f"CREATE VIEW auctions AS SELECT {', '.join(kept)}, {fates} AS fates, {amounts} FROM {source}"
    )
    return _order(opened)


def _order(opened: Opened) -> str:
    tables, time = opened.tables, "moment, " * opened.timed
    if opened.layout.kind in ("wide", "landscape", "floors") or tables.row("SELECT 1 FROM auctions WHERE weight > 1"):
        opened.notes.append("The rows count several auctions each, which were played in a random order.")
        return f", unnest(range(weight::BIGINT)) AS copies(copy) ORDER BY {time}hash(line, fates, copy), line, fates"
    backward = "SELECT 1 FROM (SELECT moment < lag(moment) OVER () AS back FROM auctions) WHERE back"
    return f"ORDER BY {time}line" if opened.layout.kind == "bids" or (time and tables.row(backward)) else ""


def _check_sales(opened: Opened) -> None:
    tables, layout = opened.tables, opened.layout
    if not layout.has("revenue") or not layout.has("bid"):
        raise InputError(
            f"{tables.name}: a seller's log needs each auction's reserve and what it fetched, or else every bid; "
            f"name them with {opened.options.option('column', 'bid=NAME')} and "
            f"{opened.options.option('column', 'revenue=NAME')}"
        )
    if layout.kind == "floors" or (layout.has("count") and tables.row('SELECT 1 FROM data WHERE "count" > 1')):
        if not any(map(layout.has, ("wins", "losses", "winner", "result"))):
            raise InputError(
                f"{tables.name}: has totals of revenue, and does not say how many of the auctions sold; name that "
                f"column with {opened.options.option('column', 'losses=NAME')}. Without it, `bidlens fit` and then "
                "`bidlens advise DIR reserve` can still compare the floors"
            )
        opened.notes.append(
            "The table has totals of revenue, so the agent saw each sale fetch its row's mean, and the range is for "
            "the average over all orders of a row's sales. To compare the table's own floors, use `bidlens fit` and "
            "then `bidlens advise DIR reserve`."
        )


def _from_outcomes(opened: Opened, na: str | None, selling: bool) -> tuple[str, dict[str, str]]:
    layout, has = opened.layout, opened.layout.has
    create_log(opened)
    if not has("bid"):
        nobody = "trim(winner) = ''" if has("winner") else "false"
        return "log", {"best": f"coalesce(price, IF({nobody}, {_no_bid(opened)}, NULL))"}
    fates, won, lost = _fates(opened, na), int(Fate.WON), int(Fate.LOST)
    shown = ["to_win"] * has("to_win") + [f"IF({fates} = {lost}, price, NULL)"] * has("price")
    columns = {"prices": "bid", "fates": fates}
    if has("paid"):
        columns["settled"] = "nullif(paid, 0)"
        if not has("winner") and not has("result"):
            columns["fates"] = f"IF(paid > 0, {won}, {lost})"
    if selling:
        per = layout.rules.get("price_per", 1)
        columns["sales"] = "weight / rows"
        columns["settled"] = f"revenue * {per if isinstance(per, int) else 1} * rows / weight"
        if layout.kind == "floors":  # Its revenue stands beside the unsold auctions too.
            columns["settled"] = f"IF({fates} = {lost}, {columns['settled']}, NULL)"
        elif not has("winner") and not has("result"):
            columns["fates"] = f"IF(revenue > 0, {lost}, {won})"
    if shown:
        columns["best"] = f"coalesce({', '.join(shown)})"
    if has("bid_to"):
        weak, strong = ("bid_to", "bid") if layout.rules.get("winner") == "lowest" else ("bid", "bid_to")
        columns["prices"] = f"IF({fates} = {won}, {strong}, {weak})"
        opened.notes.append(
            "Our prices are known only to their buckets, so a win was taken at its bucket's dear end, and a loss at "
            "the cheap end. The log earned at least as much as is shown, and the gain over it may be less."
        )
    return "log", columns


def _fates(opened: Opened, na: str | None) -> str:
    """SQL for the fate that the cells state."""
    layout = opened.layout
    implied = {"wide": ["winner"], "landscape": ["result"], "floors": ["result"]}.get(layout.kind, [])
    if not (roles := [*filter(layout.has, ("winner", "result")), *implied]):
        return str(int(Fate.UNKNOWN))
    cells = opened.tables.query(f"SELECT DISTINCT {', '.join(roles)}, 1 AS weight FROM log ORDER BY ALL")
    keys = np.array(["\x1f".join(row) for row in zip(*(cells[role] for role in roles), strict=True)], object)
    if "result" in cells:
        cells["result"] = np.array([cell if cell.strip() else "unknown" for cell in cells["result"]], object)
    outcomes = RowOutcomes(opened, cells, na)
    opened.notes.extend(outcomes.notes)
    tests = (
        f"WHEN {' || chr(31) || '.join(roles)} IN ({', '.join(map(quoted, found))}) THEN {int(fate)}"
        for column, fate in ((WON, Fate.WON), (UNKNOWN, Fate.UNKNOWN), (VOID, Fate.VOID))
        if len(found := keys[outcomes.columns == column])
    )
    return f"(CASE WHEN false THEN 0 {' '.join(tests)} ELSE {int(Fate.LOST)} END)"


def _from_bids(opened: Opened, selling: bool) -> tuple[str, dict[str, str]]:
    """What describes an auction is taken from one of its rows."""
    database, has = opened.tables.database, opened.layout.has
    rows, sign = BidRows(opened, segmented=False), -1 if opened.layout.rules.get("winner") == "lowest" else 1
    database.execute("CREATE TABLE tops (line BIGINT, best DOUBLE, runner_up DOUBLE, ours DOUBLE)")
    database.execute("CREATE TABLE rival_bids (line BIGINT, bidder BIGINT, strength DOUBLE)")
    for part in rows.parts(["line AS first"], PART_ROWS, sign):
        starts, strength = auction_starts(part), sign * part["bid"]
        rivals = np.where(part["bidder"] >= 0, strength, sign * _no_bid(opened))
        ranked = np.append(rivals[np.lexsort((-rivals, part["auction"]))], np.nan)
        alone = np.diff(starts, append=len(rivals)) == 1
        tops = {
            "line": np.minimum.reduceat(part["first"], starts),
            "best": sign * ranked[starts],
            "runner_up": np.where(alone, _no_bid(opened), sign * ranked[starts + 1]),
            "ours": sign * np.fmax.reduceat(np.where(part["bidder"] == US, strength, np.nan), starts),
        }
        database.register("part", tops).execute("INSERT INTO tops FROM part").unregister("part")
        if has("divisor") and rows.size <= _MOST_KEPT:
            made = part["bidder"] >= 0
            bids = {"line": tops["line"][part["auction"]][made], "bidder": part["bidder"][made], "bid": strength[made]}
            database.register("part", bids).execute("INSERT INTO rival_bids FROM part").unregister("part")
    database.execute("SET preserve_insertion_order = true")
    divided = [
        f'"{role}" / divisor AS "{role}"' for role in ("value", "floor", "baseline") if has(role) and has("divisor")
    ]
    replaced = f" REPLACE ({', '.join(divided)})" * bool(divided)
    source = f"(SELECT *{replaced}, 1 AS weight FROM priced JOIN tops USING (line))"
    if not selling:
        return source, {"best": "best", "prices": "ours" if opened.options.us else _NONE}
    opened.notes.append(
        "Each sale was replayed as a second-price auction. A bid that the table lacks, such as one under the floor "
        "then in force, counts as no bid."
    )
    reserve = '"floor"' if has("floor") else _NONE
    return source, {"best": "best", "second": "runner_up", "prices": reserve, "floors": _NONE}


def _no_bid(opened: Opened) -> float:
    return _UNBEATEN if opened.layout.rules.get("winner") == "lowest" else 0.0
