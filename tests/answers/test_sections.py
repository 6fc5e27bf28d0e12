"""Sections: written and read by one type, and shown wherever a result is."""

import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from msgspec import Struct

from bidlens import InputError, Result
from bidlens.answers import panels
from bidlens.answers.report.page import render_report
from bidlens.basics.arrays import Floats
from bidlens.cli.display import summarise
from bidlens.estimators.findings import Section

STORED = sorted((Path(__file__).parents[1] / "runs").glob("*/result.json"))


class Trial(Struct, frozen=True):
    gain: float
    range: tuple[float, float] | None
    by_day: Floats
    days: int


class Tried(Section, frozen=True):
    trial: Trial


def trial_panel(result):
    found = result.section(Tried)
    return found and panels.Panel("A trial", {"Days": f"{found.trial.days} <days>"})


def test_a_section_comes_back_as_it_was_written(result, tmp_path):
    written = Trial(math.nan, (-math.inf, 2.0), np.array([1.5, math.nan]), 2)
    assert result.section(Tried) is None
    read = Result.load(result.with_sections(Tried(written)).save(tmp_path)).section(Tried).trial
    assert np.array_equal([read.gain, *read.range, *read.by_day], [math.nan, math.nan, 2, 1.5, math.nan], True)


def test_fields_that_an_earlier_release_lacked_are_unknown_and_damage_is_named(result):
    old = Result(result.data | {"trial": {"by_day": [], "days": 0}}).section(Tried).trial
    assert math.isnan(old.gain) and old.range is None
    with pytest.raises(InputError, match=r"trial is damaged .*by_day"):
        Result(result.data | {"trial": {"by_day": ["many"], "days": 0}}).section(Tried)


def test_a_panel_shows_in_the_summary_the_terminal_and_the_report(result, monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(panels, "PANELS", (f"{__name__}:trial_panel",))
    assert "A trial" not in result.summary()
    tried = result.with_sections(Tried(Trial(1.0, None, np.zeros(0), 3)))
    summarise(tried, tmp_path)
    assert "3 <days>" in tried.summary() and "3 <days>" in capsys.readouterr().out
    assert "3 &lt;days&gt;" in render_report(tried)


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.parent.name)
def test_every_section_that_a_release_wrote_can_be_read(path):
    assert Result.load(path).summary()


def test_reading_a_result_does_not_load_the_slowest_libraries():
    code = f"import sys, bidlens; bidlens.Result.load({str(STORED[0])!r}).summary()"
    subprocess.run(
        [sys.executable, "-c", f"{code}; assert not {{'scipy.stats', 'numba'}} & {{*sys.modules}}"], check=True
    )


def test_an_agent_does_not_load_the_reports_templates():
    code = "import sys, bidlens; bidlens.Agent(bidlens.Market(min_price=0, max_price=1, tick=0.1)).result()"
    subprocess.run([sys.executable, "-c", f"{code}; assert 'jinja2' not in sys.modules"], check=True)
