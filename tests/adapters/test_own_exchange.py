"""The walk-through in docs/guides/own-exchange.md, as a reader would follow it."""

import json
import re
import shlex
from pathlib import Path

import pytest

from bidlens import Result
from conftest import bidlens
from forked import forked
from support.processes import free_port, is_listening, wait_until

GUIDE = Path(__file__).parents[2] / "docs" / "guides" / "own-exchange.md"


@pytest.mark.slow
def test_the_guide_leads_from_an_api_to_a_bid(tmp_path, monkeypatch):
    port = free_port()
    text = GUIDE.read_text("utf-8").replace("8750", str(port))
    # The mock's lots, and the rivals' bids that follow from their ids, must be the same in every run of this test.
    text = text.replace("from uuid import uuid4", "random.seed(0)").replace("uuid4().hex", "str(random.random())")
    for name, body in re.findall(r"^```(?:py|toml)\n# (\S+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        (tmp_path / name).write_text(body)
    lines = "".join(re.findall(r"^```sh\n(.*?)^```", text, re.DOTALL | re.MULTILINE)).splitlines()
    (_, _, tester, *options), (_, _, mock), *commands = map(shlex.split, lines)
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    assert re.search(r"^9 passed in", bidlens(*options, module=tester, cwd=tmp_path).stdout, re.MULTILINE)
    monkeypatch.syspath_prepend(tmp_path)  # As `python -m` does
    with forked(mock, cwd=tmp_path):
        wait_until(lambda: is_listening(port))
        dry, _, advice = [bidlens(*words, cwd=tmp_path, expect=(0, 3)).stdout for _, *words in commands]
    result = Result.load(tmp_path / "runs" / "house")
    assert "No bid was sent" in dry and result.auctions == 5000 and result.spend <= 30_000
    # The best of three uniform bids is under b with chance (b / 10)^3, so the best bid is three quarters of the value.
    assert json.loads(advice)["bid"] == pytest.approx(6, abs=0.7)
