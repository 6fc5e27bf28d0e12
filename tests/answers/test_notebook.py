import io
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from bidlens import InputError, Result

HOSTILE = "_$\\frac{$\x1b[2J"


@pytest.fixture
def parted(result):
    """A result with a hostile name, two segments, and three windows of which the last follows a gap."""
    data = result.data
    part = {key: data[key] for key in ("auctions", "prices", "market")}
    windows = [
        part
        | {
            "first": first,
            "last": first + 99,
            "offered": 100,
            "wins": 0,
            "change": {"bids": "rose", "since": 200, "size": 0.2} if first > 200 else None,
        }
        for first in (1, 101, 401)
    ]
    bidders = {HOSTILE: data["bidders"]["acme"], "globex": data["bidders"]["globex"]}
    return Result(data | {"bidders": bidders, "segments": {"=web": part, "app": part}, "windows": windows})


def drawn(result, **options):
    ax = Figure().subplots()
    assert result.plot(ax, **options) is ax
    ax.figure.savefig(io.BytesIO(), dpi=20)
    return {line.get_gid(): line.get_ydata() for line in ax.get_lines()}, [
        text.get_text() for text in ax.get_legend().get_texts()
    ]


def test_a_plot_shows_the_best_guess_and_marks_the_unlearned(result):
    lines, legend = drawn(result)
    shown, curve = ~np.isnan(lines["acme"]), result.bidders["acme"]
    assert result.prices[shown][[0, -1]].tolist() == list(curve.learned_range)
    assert lines["acme"][shown].tolist() == curve.best_guess(result.prices[shown]).tolist()
    assert set(legend) == {*result.bidders, "best rival bid", "outside the learned range"}


def test_plots_of_windows_segments_and_hostile_names(parted):
    lines, legend = drawn(parted)
    assert np.isnan(lines["median"]).tolist() == [False] * 4 + [True] + [False] * 2 and "change beyond noise" in legend
    assert drawn(parted, kind="segments", names=["app"])[1][0] == "app"
    assert "_$\\frac{$\\x1b[2J" in drawn(parted, kind="rivals")[1]
    with pytest.raises(InputError, match="did you mean 'globex'"):
        parted.plot(kind="rivals", names=["globx"])
    with pytest.raises(InputError, match="no windows"):
        parted.segment("app").plot(kind="windows")


def test_the_frame_and_the_csv_list_every_curve(result, parted):
    frame = result.to_frame()
    acme = frame[frame.bidder == "acme"]
    assert acme.best_guess.tolist() == result.bidders["acme"].best_guess(result.prices).tolist()
    assert acme.cdf.tolist() == result.data["bidders"]["acme"]["cdf"] and frame.learned.dtype == bool
    assert result.to_csv().startswith("curve,bidder,price,cdf,lower,upper,learned,guarantee\r\n")
    frame, text = parted.to_frame(), pd.read_csv(io.StringIO(parted.to_csv()))
    assert len(frame) == len(text) == 8 * len(result.prices)
    assert set(frame["first"].dropna()) == {1, 101, 401} and set(text.segment.dropna()) == {"'=web", "app"}


def test_the_summary_is_plain_text(parted):
    text = parted.summary()
    assert repr(text) == text and "\x1b" not in text
    assert all(word in text for word in ("target was met", "Certified", "globex", "=web", "401 to 500"))


def test_a_saved_result_loads_and_no_run_is_overwritten(parted, finished, tmp_path):
    folder = parted.save(str(tmp_path / "new" / "deep"))
    assert Result.load(folder).data == parted.data and (folder / "report.html").is_file()
    with pytest.raises(InputError, match="holds a run"):
        parted.save(finished)


@pytest.mark.parametrize(("method", "library"), [("plot", "matplotlib"), ("to_frame", "pandas")])
def test_without_the_extra_the_error_says_what_to_install(result, method, library, monkeypatch):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(ImportError, match=r"pip install 'bidlens\[notebook\]'"):
        getattr(result, method)()
    assert result.summary() and result.warnings == result.data["warnings"]
