"""Tables whose headings mislead or are missing are read by their cells, and advice leads to the right reading."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from bidlens import InputError, LayoutOptions, Market, fit, read_bids
from bidlens.tables import staging

pytestmark = pytest.mark.filterwarnings("ignore::bidlens.DataWarning")
CASES = Path(__file__).parent / "cases"
LISTED = ("us", "where", "ignore")
ADVICE = re.compile(r"(?:--(?:column|where|us|ignore|repeats|relative-to|scale|set) (?:'[^']*'|[^\s,;]*[^\s,.;]) ?)+")


def follow(table, options=(), settings=(), depth=3):
    """Every result that some chain of the printed advice leads to. Advice with a blank to fill in is passed over."""
    options, settings = {"columns": {}, **dict(options)}, dict(settings)
    try:
        result = fit(table, settings, **options)
        said = " ".join(result.data["warnings"])
        yield result
    except InputError as error:
        said = str(error)
        assert ADVICE.search(said), f"{options} is a dead end: {said}"
    for advice in ADVICE.findall(said) if depth else ():
        if not re.search("NAME|COLUMN|POSITION", advice):
            words, more, keys = shlex.split(advice), dict(options), dict(settings)
            for flag, value in zip(words[::2], words[1::2], strict=True):
                key, (left, _, right) = flag[2:].replace("-", "_"), value.partition("=")
                if key == "set":
                    keys[left] = right
                elif key == "column":
                    more["columns"] = more["columns"] | {left: right}
                else:
                    more[key] = [*more.get(key, []), value] if key in LISTED else value
            if (more, keys) != (options, settings):
                yield from follow(table, more, keys, depth - 1)


def tenders(**headings):
    """60 tenders with two to four bids from 800 to 1,300, as the columns that are asked for, under those headings."""
    random = np.random.default_rng(0)
    sizes = random.integers(2, 5, 60)
    tender = np.repeat(np.arange(60), sizes)
    seat = np.arange(len(tender)) - np.searchsorted(tender, tender)
    price = random.uniform(800, 1300, len(tender)).round(2)
    rank = np.argsort(np.lexsort((price, tender))) - np.searchsorted(tender, tender) + 1
    firm = np.array(["Alder", "Birch", "Cedar", "Dogwood"])[(seat + tender) % 4]
    columns = {"serial": np.arange(len(tender)) + 1, "seat": seat + 1, "tender": 7 * tender + 100, "price": price}
    columns |= {"firm": firm, "rank": rank, "flag": (rank == 1) * 1, "cross": np.where(rank == 1, "X", "")}
    columns |= {"name": firm[rank == 1][tender], "size": sizes[tender], "noise": random.random(60).round(4)[tender]}
    return {heading: columns[key] for key, heading in headings.items()}


@pytest.mark.parametrize(
    ("headings", "rivals"),
    [
        ({"serial": "Bid", "tender": "Job", "firm": "Entrant", "price": "Sum", "flag": "Winner"}, 4),
        ({"seat": "Bid", "tender": "Job", "firm": "Firm", "price": "Amount", "cross": "Awarded"}, 4),
        ({"serial": "Bid", "tender": "Job", "firm": "Firm", "price": "Bid_value", "name": "Winner"}, 4),
        ({"tender": "id", "firm": "Firm", "price": "Bid", "rank": "Rank"}, 4),
        ({"tender": "Tender", "serial": "Bid", "price": "Bid_value", "flag": "Won", "size": "Number_bids"}, 1),
        ({"noise": "hhi", "tender": "Job", "size": "n", "price": "actual_bid"}, 1),
        ({"tender": "auctionid", "noise": "hhi", "price": "actual_bid"}, 1),
        ({"tender": "Job", "noise": "hhi", "price": "bid"}, 1),
        ({"tender": "Job", "firm": "Firm", "price": "amount"}, 4),
    ],
)
def test_all_advice_on_a_table_of_bids_leads_to_its_auctions(headings, rivals):
    results = list(follow(tenders(**headings), depth=2))
    assert len(results[0].bidders) == rivals
    for result in results:
        assert result.auctions == 60 and 800 <= min(result.data["bid_sample"]["bids"]) < 810
        assert result.rules.winner == "lowest" or {"flag", "cross", "name", "rank"}.isdisjoint(headings)


@pytest.mark.parametrize(
    ("name", "auctions"),
    [
        ("serial-called-bid.csv", {120}),
        ("bids-without-names.csv", {200}),
        ("no-header.csv", {400}),
        ("price-paid-on-wins.csv", {600}),
        ("floor-test.csv", {1_800_000}),
        ("counts-in-an-unnamed-column.csv", {36_000, 18}),  # "If each row is one"
        ("cancelled-tenders.csv", {450, 600}),  # "To count them"
    ],
)
def test_the_advice_on_each_case_leads_to_its_auctions(name, auctions):
    assert {result.auctions for result in follow(CASES / name)} == auctions


@pytest.mark.parametrize("columns", [{}, {"result": "Winner", "winner": ""}, {"auction": "Letting"}])
def test_a_serial_number_called_bid_is_no_price(columns):
    result, prices = fit(CASES / "serial-called-bid.csv", columns=columns), np.arange(800, 1301)
    assert (result.auctions, result.rules.winner, len(result.bidders)) == (120, "lowest", 3)
    for curve in result.bidders.values():
        lower, upper = curve.band(prices)
        assert (lower <= (prices - 800) / 500).all() and ((prices - 800) / 500 <= upper).all()


def test_a_footnote_or_a_lost_number_does_not_make_a_serial_number_a_price(tmp_path):
    text = (CASES / "serial-called-bid.csv").read_text().replace("\n7,", "\n,")
    (tmp_path / "bids.csv").write_text(f"{text}Exported on 3 May\n")
    assert fit(tmp_path / "bids.csv").rules.min_price == 800


def test_row_numbers_in_our_own_log_are_neither_prices_nor_counts():
    random = np.random.default_rng(0)
    serial, ours = np.arange(1, 201), random.uniform(0, 10, 200).round(2)
    won = (random.uniform(0, 10, 200) < ours) * 1
    for table in (
        {"Bid": serial, "Bid price": ours, "won": won},
        {"Bid": serial[::-1], "paid_cpm_x": ours, "Winner": won},
        {"count": serial, "bid": ours, "won": won},
        {"n": serial, "bid": ours, "won": won},
    ):
        found = {(each.auctions, each.rules.max_price <= 10, each.data["wins"]) for each in follow(table)}
        assert found == {(200, True, won.sum())}
    assert "rows' numbers" in str(fit({"bid": serial, "won": won}, columns={"bid": "bid"}).data["warnings"])
    assert fit({"bid": serial, "count": [50] * 200, "wins": serial // 4}).auctions == 10_000


def test_the_advice_on_a_log_of_wins_and_on_a_histogram_is_no_dead_end():
    paid = np.random.default_rng(0).integers(1, 200, 60)
    found = {(each.auctions, each.rules.payment) for each in follow({"our_bid": [294] * 60, "price": paid})}
    assert found == {(60, "second-price"), (60, "first-price")}
    with pytest.raises(InputError) as stop:
        fit({"bidder": ["a"] * 30 + ["b"] * 30, "price": [*range(30)] * 2, "count": paid})
    assert "auction=price" not in str(stop.value)


def test_a_log_whose_rows_share_a_column_by_chance_stays_a_log():
    random = np.random.default_rng(0)
    table = {"slot": np.arange(400) // 2, "bid": random.uniform(1, 9, 400).round(2), "won": random.random(400) < 0.5}
    assert fit(table).auctions == 400


def test_bids_without_names_give_the_best_bid_and_one_pooled_curve():
    result, prices = fit(CASES / "bids-without-names.csv"), np.arange(1001) / 100
    sizes = np.array(result.data["bid_sample"]["sizes"])
    ((name, pooled),) = result.bidders.items()
    assert (result.auctions, name, result.data["bidders"][name]["bids"]) == (200, "all bidders", sizes.sum())
    for curve, truth in ((pooled, prices / 10), (result.market, ((prices[:, None] / 10) ** sizes).mean(axis=1))):
        lower, upper = curve.band(prices)
        assert (lower <= truth + 1e-9).all() and (truth <= upper + 1e-9).all() and (upper - lower).max() < 0.25
    assert np.abs(pooled.cdf(prices) - prices / 10).max() < 0.05
    played = read_bids(CASES / "bids-without-names.csv", Market(min_price=0, max_price=10, tick=0.01))
    assert len(played.bid) == 200 and (played.bid <= 7).mean() == pytest.approx(result.market.cdf(7), abs=1e-5)


@pytest.mark.parametrize("chunk", [1, staging.CHUNK], ids=["by DuckDB", "row by row"])
@pytest.mark.parametrize(
    "rewrite",
    [
        str,
        lambda text: "\ufeff" + text.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
        lambda text: "Our bids\n\n" + text.replace(",1\n", ",won\n").replace(",0\n", ",lost\n"),
    ],
)
def test_a_table_with_no_header_keeps_its_first_row(rewrite, chunk, tmp_path, monkeypatch):
    monkeypatch.setattr(staging, "CHUNK", chunk)
    text = (CASES / "no-header.csv").read_text() * 2
    (tmp_path / "log.csv").write_text(rewrite(text), newline="")
    result = fit(tmp_path / "log.csv", columns={"bid": "1", "result": "2"})
    assert (result.auctions, result.data["wins"], result.rules.tick) == (800, text.count(",1\n"), 0.01)
    with pytest.raises(InputError, match=r"(?s)header is missing.*--column bid=1 --column result=2"):
        fit(tmp_path / "log.csv")


def test_numbers_can_be_headings_and_a_row_can_equal_the_positions(tmp_path):
    (tmp_path / "numbered.csv").write_text("0,1\n5.5,1\n2.5,0\n")
    assert fit(tmp_path / "numbered.csv", columns={"bid": "0", "result": "1"}).auctions == 2
    (tmp_path / "bare.csv").write_text("3,1\n1,2\n4,2\n")
    assert fit(tmp_path / "bare.csv", columns={"bid": "1", "to_win": "2"}).auctions == 3


def test_bids_without_names_give_values_by_number_of_entrants():
    """Values are uniform on 0 to 10, and each of k entrants bids (k - 1) / k of its value. The rows are ranked."""
    random = np.random.default_rng(0)
    sizes = random.choice([2, 3, 5], 2400)
    sale, entrants = np.arange(len(sizes)).repeat(sizes), sizes.repeat(sizes)
    bids = (random.uniform(0, 10, len(sale)) * (entrants - 1) / entrants).round(3)
    found = fit({"sale": sale, "amount": bids[np.lexsort((bids, sale))]}).values()
    median = found["quantiles"].index(0.5)
    assert list(found["by_entrants"]) == ["2", "3", "5"]
    for entry in found["by_entrants"].values():
        low, high = entry["value_range"][median]
        assert low < 5 < high and entry["value"][median] == pytest.approx(5, abs=0.35)


def test_a_played_table_brings_its_features_floors_baselines_and_times():
    table = {"time": ["2024-01-02", "2024-01-01"], "site": ["a", ""], "slot": [7, 8], "share": [0.5, None]}
    table |= {"market_price": [300, 400], "least": [100, None], "old": [200, 250]}
    options = LayoutOptions(columns={"floor": "least", "baseline": "old", "time": "time"}, scale=0.01)
    market = Market(min_price=0, max_price=10, tick=1)
    found = read_bids(table, market, options, request=["site", "slot", "share"], categories=["slot"])
    assert (found.request["site"].tolist(), found.request["slot"].tolist()) == ([None, "a"], ["8", "7"])
    np.testing.assert_equal(
        [found.request["share"], found.floors, found.baselines, found.times],
        [[np.nan, 0.5], [np.nan, 1], [2.5, 2], [1704067200, 1704153600]],
    )
    with pytest.raises(InputError, match=r"'market_price'.*cannot be a feature"):
        read_bids(table, market, request=["market_price"])


def test_a_numbered_state_marks_no_winner(tmp_path):
    bids = np.random.default_rng(0).uniform(0, 10, 900).round(2)
    rows = [f"{row // 3},{bid},{row // 3 % 7}" for row, bid in enumerate(bids)]
    (tmp_path / "sales.csv").write_text("\n".join(["auctionid,actual_bid,state", *rows]))
    result = fit(tmp_path / "sales.csv")
    assert result.auctions == 300 and "'state'" not in " ".join(result.warnings)
    assert "every rival" not in result.summary().lower()
