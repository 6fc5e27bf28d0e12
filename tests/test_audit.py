"""A seeded slice of the claims audit. benchmarks/audit.py runs the whole."""

from pathlib import Path

import pytest

from forked import run_forked
from support.claims import Claim, Tally, tallied

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"
FAMILIES = sorted(path.stem for path in BENCHMARKS.glob("claims/*.py") if "\ndef claims(" in path.read_text("utf-8"))


@pytest.mark.parametrize("family", FAMILIES)
def test_claims_miss_no_more_often_than_they_may(family, monkeypatch):
    monkeypatch.setenv("WORKERS", "1")
    done = run_forked(str(BENCHMARKS / "audit.py"), [family, "--slice"], timeout=220)
    assert done.returncode == 0 and "| yes |" in done.stdout, done.stdout + done.stderr


def test_the_audit_fails_claims_that_miss_too_often():
    markets = [[Claim("bands", seed % 2 == 0, 0.05), Claim("cap", seed > 0, 0)] for seed in range(20)]
    assert tallied(markets) == {"bands": Tally(20, 10, pytest.approx(0.05)), "cap": Tally(20, 1, 0)}
    assert not any(each.passes for each in tallied(markets).values())
