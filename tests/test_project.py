"""The project as a whole: its layers, its package, its example and its manual."""

import ast
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import bidlens
from bidlens.auction.states import diagram
from conftest import bidlens as command
from support.processes import python

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_adapters_use_only_public_names():
    used = {name for path in (ROOT / "adapters").rglob("*.py") for name in imports(path) if name.startswith("bidlens.")}
    assert used and used <= {f"bidlens.{name}" for name in bidlens.__all__}
    assert all(getattr(bidlens, name) for name in bidlens.__all__)


def installed(source, target):
    subprocess.run(
        python("pip", "install", "-q", "--no-deps", "--no-build-isolation", "--no-index", "--target", target, source),
        check=True,
    )
    return {"env": os.environ | {"PYTHONPATH": str(target)}, "cwd": target}


@pytest.mark.slow
def test_the_wheel_runs_outside_the_checkout(tmp_path):
    elsewhere = installed(ROOT, tmp_path)
    assert str(tmp_path) in subprocess.check_output(
        [sys.executable, "-c", "import bidlens; print(bidlens.__file__)"], text=True, **elsewhere
    )
    assert "target was met" in command("replay", "recorded-run", "--out", "out", **elsewhere).stdout
    assert "[market]" in command("init", "-", **elsewhere).stdout


@pytest.mark.slow
def test_the_example_adapter_installs_conforms_and_runs(tmp_path):
    example = ROOT / "examples" / "bidlens-dice"
    assert len((example / "bidlens_dice.py").read_text().splitlines()) < 50
    elsewhere = installed(example, tmp_path)
    subprocess.run(python("pytest", "-q", "-p", "no:cacheprovider", example), check=True, **elsewhere)
    assert "large" in command("run", example / "dice.toml", "--out", "out", **elsewhere).stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_the_manuals_examples_run_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    """`console` and `python` blocks run, in order; `sh` blocks need an exchange or data of the reader's own."""
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text("utf-8"), {}
    for kind, block in re.findall(r"^```(console|python)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if kind == "python":
            exec(block, names)
        for line in re.findall(r"^\$ bidlens (.*)", block, re.MULTILINE):
            command(*shlex.split(line, comments=True), expect=(3 if "max_auctions" in line else 0,))
    for link in re.findall(r"\]\((?!http|#)([^)#]+)", text):
        assert (page.parent / link).exists(), link


def test_the_state_diagram_is_current():
    assert diagram() in (ROOT / "docs" / "architecture.md").read_text("utf-8")
