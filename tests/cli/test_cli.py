import json
import subprocess
import sys

import pytest

from bidlens import Context, InputError, Result, load_scenario
from bidlens.auction.adapter import make_adapter
from bidlens.auction.scenario_file import BUNDLED, bundled_scenarios
from bidlens.cli.starting import init
from conftest import bidlens, sets

DEMO = (BUNDLED / "demo.toml").read_text()


def test_help_imports_nothing_heavy():
    code = (
        "import sys, bidlens.cli; print(sorted({'numpy', 'scipy', 'pydantic', 'duckdb', 'rich'} & sys.modules.keys()))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
    assert "--dry-run" in bidlens("run", "--help").stdout


@pytest.mark.parametrize("name", bundled_scenarios())
def test_bundled_scenarios_load(name):
    assert make_adapter(Context(load_scenario(name))).names


@pytest.mark.parametrize("adapter", ["simulated", "recorded", "mqtt", "openrtb"])
def test_init_writes_a_scenario_that_loads(adapter, tmp_path):
    (tmp_path / "bids.csv").write_text("auction,bidder,bid\n1,a,2\n")
    init(tmp_path / "new.toml", adapter)
    made = make_adapter(Context(scenario := load_scenario(tmp_path / "new.toml")))
    assert (scenario.limits.max_spend is not None) == made.live
    with pytest.raises(InputError, match="already exists"):
        init(tmp_path / "new.toml", adapter)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_scenario_saved_on_windows(encoding, tmp_path):
    (tmp_path / "s.toml").write_bytes(DEMO.replace("\n", "\r\n").encode(encoding))
    assert load_scenario(tmp_path / "s.toml").model_dump() == load_scenario("demo").model_dump()


@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        ("tick", "tik", "market.tik: unknown key; did you mean 'tick'"),
        ("0.01", "0.03", "not a whole number of ticks"),
        (
            '"lognorm"',
            '"lognormal"',
            "bidders[1].bids.dist: scipy.stats has no distribution 'lognormal'; did you mean 'lognorm'",
        ),
        ('"simulated"', '"simulate"', "did you mean 'simulated'"),
        ('"globex"', '"acme"', "two bidders are named 'acme'"),
        ("[market]", "[market", "not valid TOML"),
    ],
)
def test_scenario_errors_name_the_file_the_key_and_the_remedy(old, new, says, tmp_path):
    (tmp_path / "s.toml").write_text(DEMO.replace(old, new, 1))
    with pytest.raises(InputError) as error:
        make_adapter(Context(load_scenario(tmp_path / "s.toml")))
    assert "s.toml" in str(error.value) and says in str(error.value)


def test_names_cannot_drive_the_terminal_and_logs_are_json(tmp_path):
    done = bidlens(
        "run",
        "demo",
        "--out",
        tmp_path,
        *sets({"exchange.bidders.1.name": '"[red]\\u001b[2J"', "limits.max_auctions": 900}),
        expect=3,
    )
    assert "\x1b" not in done.stdout and "[red]\\x1b[2J" in done.stdout
    assert all("event" in json.loads(line) for line in done.stderr.splitlines())


def test_several_markets_share_a_cap_and_one_failure_stops_no_other(tmp_path):
    done = bidlens("run", "uniform3", "missing.toml", "skewed4", "--out", tmp_path, "--max-spend", 500, expect=2)
    spends = [Result.load(tmp_path / name).spend for name in ("uniform3", "skewed4")]
    assert "missing.toml" in done.stderr and min(spends) > 0 and 498 < sum(spends) <= 500


def test_a_paying_live_adapter_needs_a_cap(tmp_path):
    assert (
        "limits.max_spend"
        in bidlens("run", "demo", "--set", "exchange.adapter=mqtt", "--out", tmp_path / "run", expect=2).stderr
    )
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_plan_predicts_a_run_from_its_result(finished, result):
    plan = json.loads(
        bidlens("plan", "demo", "--set", "target.epsilon=0.1", "--from", finished, "--budget", 1000, "--json").stdout
    )
    assert (
        1 / 1.5 < plan["certified"]["auctions"] / result.auctions < 1.5
        and 1 / 1.5 < plan["certified"]["spend"] / result.spend < 1.5
    )
    assert (
        plan["smooth"]["epsilon_within_limits"] < plan["certified"]["epsilon_within_limits"] < 0.1
        and plan["theorem_auctions"] > 1e40
    )


@pytest.mark.slow
def test_a_runs_auctions_export_as_a_log_that_fit_reads(finished, result, tmp_path):
    log = bidlens("export", finished, "--auctions").stdout
    bidlens("fit", "-", "--out", tmp_path, input=log)
    fitted = Result.load(tmp_path)
    assert (fitted.auctions, fitted.data["wins"], fitted.bidders.keys()) == (
        result.auctions,
        result.data["wins"],
        result.bidders.keys(),
    )
    assert "holds a run" in bidlens("fit", "-", "--out", finished, input="bid,winner\n1,a\n", expect=2).stderr
