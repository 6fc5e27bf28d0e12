import csv
import gzip
import io
import json

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import pytest

from bidlens import InputError, Result, fit, read_table
from conftest import bidlens

NAMES = ["007", "Müller & Söhne", "=1+1"]
_random = np.random.default_rng(0)
_bids, _rivals = _random.choice(np.arange(0, 2001, 125) + 0.5, 600), _random.random((600, 3)) * 2000
ROWS = [(float(bid), "" if bid >= row.max() else NAMES[row.argmax()]) for bid, row in zip(_bids, _rivals, strict=True)]


def as_csv(number=str, delimiter=",", header=("bid", "winner"), rows=ROWS, before=(), after=()):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(
        [*before, header, *((number(bid), *rest) for bid, *rest in rows), *after]
    )
    return text.getvalue()


def german(number):
    return f"{number:,.2f} €".translate(str.maketrans(",.", ".,"))


def essence(result):
    return {key: result.data[key] for key in ("auctions", "prices", "market", "bidders")}


def fitted(tmp_path, content, settings=None, **options):
    (tmp_path / "log[1]").write_bytes(content if isinstance(content, bytes) else content.encode())
    return fit(tmp_path / "log[1]", settings, **options)


@pytest.fixture(scope="module")
def clean():
    result = fit({"bid": [row[0] for row in ROWS], "winner": [row[1] for row in ROWS]})
    assert set(result.bidders) == set(NAMES) and result.auctions == 600 and result.status == "fitted"
    return essence(result)


COUNTS = pd.DataFrame(ROWS, columns=["bid", "winner"]).value_counts()
WIDE = COUNTS.unstack(fill_value=0).rename(columns={"": "none"})
VARIANTS = {
    "utf-16": as_csv(delimiter="\t").encode("utf-16"),
    "bom": as_csv(header=(" Reserve ", "WINNER")).encode("utf-8-sig"),
    "code page": as_csv(german, ";").encode("cp1252"),
    "dollars": as_csv(lambda number: f"${number:,.2f}", header=("Bid (USD)", "Winner")),
    "title, blanks, totals": as_csv(before=[["Auctions, March"], []], after=[[], ["", ""], ["Total", ""]]),
    "totals under ids": "id,bid,winner\n"
    + "".join(f"{n},{bid},{name}\n" for n, (bid, name) in enumerate(ROWS))
    + "Total,99999,\n",
    "reversed": as_csv(rows=ROWS[::-1]),
    "gzip": gzip.compress(as_csv().encode()),
    "json lines": "\n".join(
        json.dumps({"bid": bid} | ({"winner": name} if name else {})) for bid, name in sorted(ROWS)
    ),
    "long counts": COUNTS.to_csv(),
    "wide counts": WIDE.to_csv(),
    "wide with a total": WIDE.assign(n=WIDE.sum(axis=1)).drop(columns="none").to_csv(),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_files_as_people_save_them(variant, clean, tmp_path):
    assert essence(fitted(tmp_path, VARIANTS[variant])) == clean


def test_workbooks_parquet_frames_and_several_files(clean, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    for row in [("bid", "winner"), *ROWS]:
        (book["log"] if "log" in book else book.create_sheet("log")).append(row)
    for cell in book["log"]["B"]:
        cell.data_type = "s"
    book.save(tmp_path / "log.xlsx")
    (tmp_path / "a.csv").write_text(as_csv(rows=ROWS[:100]))
    (tmp_path / "b.csv").write_text(as_csv(german, ";", rows=ROWS[100:]))
    frame = pd.DataFrame(ROWS, columns=["bid", "winner"]).replace("", None)
    duckdb.from_df(frame).write_parquet(str(tmp_path / "log.parquet"))
    for source in (tmp_path / "log.xlsx", tmp_path / "log.parquet", frame, [tmp_path / "a.csv", tmp_path / "b.csv"]):
        assert essence(fit(source)) == clean


def test_a_large_file_is_counted_whole_and_its_faults_are_placed(tmp_path):
    text = as_csv(rows=ROWS * 150, before=[["Title"]])
    assert fitted(tmp_path, text).auctions == 90_000
    with pytest.raises(InputError, match="line 90003: 'x' under 'bid' is not a number"):
        fitted(tmp_path, text + "x,007\r\n")


@pytest.mark.parametrize(
    ("rows", "says", "option"),
    [
        ('"1,234",a\n"2,345",', "line 3: '2,345'|line 2: '1,234'", {"decimal": "comma"}),
        ("1,a\n2,NA", "line 3: the winner 'NA'.*--na nobody", {"na": "name"}),
        ("$1,a\n€2,", "line 3.*--currency USD", {"currency": "EUR"}),
        ("1,Acme\n2,acme", "line 3.*letter case.*--case merge", {"case": "merge"}),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(rows, says, option, tmp_path):
    with pytest.raises(InputError, match=says):
        fitted(tmp_path, f"bid,winner\n{rows}\n")
    assert fitted(tmp_path, f"bid,winner\n{rows}\n", **option).status == "fitted"


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("", "is empty"),
        ("bid,winner\n", "no auctions"),
        ("bidd,winner\n1,a\n", "did you mean 'bidd'"),
        ("bid,winner\n1,a\n,b\n", "line 3: an empty cell"),
        ("bid,winner\n1,a\n-2,b\n", "line 3: '-2' under 'bid' is negative"),
        ("bid,winner\n1,a,b\n", "line 2: has 3 cells"),
        ('bid,winner\n1,"a\n2,b\n3,c\n4,d\n', "line 2: a quotation mark"),
        ("bid,winner,count\n1,a,1.5\n", "line 2.*not a whole number"),
        ("bid,winner,participants\n1,a,a|b\n1,c,a|b\n", "line 3: the winner 'c' is not among"),
        ("bid,winner,price\n1,a,3\n2,b,1\n", "line 3.*clearing prices"),
        ("\0\1\2" * 50, "is not a table"),
    ],
)
def test_bad_logs_get_the_cause_and_the_line(text, says, tmp_path):
    with pytest.raises(InputError, match=says):
        fitted(tmp_path, text)


@pytest.mark.parametrize("rows", ["0,a\n0,b\n0,", "1,\n2,\n3,", "5,a"])
@pytest.mark.parametrize("guarantee", ["certified", "smooth"])
def test_thin_logs_give_wide_bands(rows, guarantee, tmp_path):
    result = fitted(tmp_path, f"bid,winner\n{rows}\n", {"target.guarantee": guarantee})
    assert result.auctions == len(rows.splitlines()) and np.ptp(result.market.band(result.prices[0])) > 0.5


@pytest.mark.parametrize(("extra", "width"), [((), 0.6), (("price",), 0.1), (("participants",), 0.8)])
def test_bands_hold_when_prices_all_differ(extra, width):
    random = np.random.default_rng(1)
    bids, ours = random.random((20_000, 2)), random.random(20_000) * (0.2 if "price" in extra else 1)
    bids[:, 1] *= random.random(20_000) < (0.5 if "participants" in extra else 1)
    lost = bids.max(axis=1) > ours
    more = {"price": np.where(lost, bids.max(axis=1), np.nan), "participants": np.where(bids[:, 1] > 0, "a|b", "a")}
    result = fit(
        {
            "bid": ours,
            "winner": np.where(lost, np.array(["a", "b"])[bids.argmax(axis=1)], ""),
            **{key: more[key] for key in extra},
        }
    )
    lower, upper = result.bidders["b"].band(result.prices)
    assert (
        (lower <= result.prices).all()
        and (result.prices <= upper).all()
        and (upper - lower)[result.prices > 0.6].max() < width
    )


def test_a_clearing_price_is_never_taken_for_the_winning_bid(tmp_path):
    result = fitted(tmp_path, "bid,winner,price\n1,a,1.5\n2,b,2\n", {"market.payment": "second-price"})
    assert "clearing price" in str(result.data["warnings"]) and result.rules.max_price == 2


def test_the_tidy_csv_is_safe_in_a_spreadsheet_and_reads_back(clean, tmp_path):
    text = fitted(tmp_path, as_csv()).to_csv()
    assert ",'=1+1," in text and ",=1+1," not in text
    (tmp_path / "t.csv").write_text("".join(line for line in text.splitlines(True) if not line.startswith("market")))
    assert set(read_table(tmp_path / "t.csv", names=["bidder"])["bidder"]) == set(NAMES)


@pytest.mark.slow
def test_segments_locally_and_on_a_cluster(tmp_path):
    from distributed import LocalCluster

    (tmp_path / "log.csv").write_text(
        as_csv(header=("bid", "winner", "site"), rows=[(*row, ["../a", "<b>"][n % 2]) for n, row in enumerate(ROWS)])
    )
    bidlens("fit", tmp_path / "log.csv", "--by", "Site", "--out", tmp_path / "local")
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        bidlens(
            "fit",
            tmp_path / "log.csv",
            "--by",
            "site",
            "--out",
            tmp_path / "far",
            "--scheduler",
            cluster.scheduler_address,
        )
    assert "&lt;b&gt;" in (tmp_path / "local" / "index.html").read_text()
    for segment in "ab":
        assert Result.load(tmp_path / "local" / segment).auctions == 300
        assert Result.load(tmp_path / "local" / segment).data == Result.load(tmp_path / "far" / segment).data


def test_the_recorded_adapter_backtests_and_warns_of_dependence(tmp_path):
    random = np.random.default_rng(0)
    level = random.normal(1, 0.15, 2000)
    rows = [f"{n},{name},{100 * (level[n] + random.normal(0, 0.05)):.2f},100" for n in range(2000) for name in "ab"]
    (tmp_path / "bids.csv").write_text("\n".join(["auction,bidder,bid,estimate", *rows]))
    (tmp_path / "s.toml").write_text(
        "[market]\nmin_price = 0\nmax_price = 2\ntick = 0.01\nwinner = "
        '"lowest"\n[target]\nindependence = false\nepsilon = 0.45\n[policy]\nschedule = "random"\n'
        '[exchange]\nadapter = "recorded"\nbids = "bids.csv"\nrelative_to = "estimate"\n'
    )
    bidlens("run", tmp_path / "s.toml", "--out", tmp_path / "out", "--set", "target.epsilon=0.25", expect=3)
    result, truth = (
        Result.load(tmp_path / "out"),
        json.loads((tmp_path / "out" / "truth.json").read_text())["bidders"]["a"],
    )
    assert (result.status, result.auctions) == ("exchange_ended", 2000) and "correlated (0.8" in str(
        result.data["warnings"]
    )
    lower, upper = result.bidders["a"].band(result.prices)
    assert (lower <= truth).all() and (truth <= upper).all()


@pytest.mark.parametrize(
    "text", ["bid,total,wins\n1,5,1\n2,5,4", "bid,won,lost\n1,1,4\n2,4,1", "bid,win,count\n1,1,1\n1,0,4\n2,1,4\n2,0,1"]
)
def test_win_rate_reports_give_the_best_bid_alone(text, tmp_path):
    result = fitted(tmp_path, text)
    assert (result.auctions, result.data["wins"], result.bidders) == (10, 5, {})


def test_a_log_that_contradicts_the_model_has_no_guarantee(tmp_path):
    result = fitted(tmp_path, 'bid,winner,count\n1,"a\nb",900\n1,me,100\n2,"a\nb",100\n2,me,900\n')
    assert (result.status, result.guarantee) == ("assumptions_violated", "none") and "--us" in result.reason


def test_revenue_ranges_allow_for_a_coarse_tick():
    random = np.random.default_rng(0)
    bids, ours = random.random((60_000, 2)) * 5, random.integers(0, 6, 60_000)
    winners = np.where(bids.max(axis=1) > ours, np.array(["a", "b"])[bids.argmax(axis=1)], "")
    low, high = fit({"bid": ours, "winner": winners}).without("a")["before"]["first_price_revenue_range"]
    assert low <= 10 / 3 <= high


def test_the_default_agent_name_is_ours():
    log = {"bid": [0.2, 0.4, 0.6, 0.8], "winner": ["acme", "acme", "bidlens", ""]}
    assert (list(fit(log).bidders), fit(log).data["wins"]) == (["acme"], 2)


@pytest.mark.filterwarnings("ignore::bidlens.DataWarning")
def test_windows_lose_their_guarantee_with_the_whole_log():
    prices = np.random.default_rng(0).integers(1, 50, 1000)
    wins = {"time": np.arange(1000), "bid": np.full(1000, 60), "won": np.ones(1000, int), "paid": prices}
    settings = {"target.window": 500, "market.payment": "second-price"}
    result = fit(wins, settings, columns={"time": "time", "to_win": "paid"})
    assert [each.guarantee for each in (result, *result.windows)] == ["none"] * 3
