"""Public names describe their parameters, and the examples in their docstrings run."""

import ast
import doctest
import importlib
import re
from pathlib import Path

import pytest

import bidlens

ROOT = Path(__file__).parents[1]
SOURCES = {path: base for base in (ROOT / "agent", ROOT / "adapters") for path in sorted(base.rglob("*.py"))}
WITH_EXAMPLES = [
    ".".join(path.relative_to(base).with_suffix("").parts).removesuffix(".__init__")
    for path, base in SOURCES.items()
    if ">>> " in path.read_text("utf-8")
]


def exported(path):
    """The definitions in a file that users reach: the package's own names, and all of `bidlens.testing`."""
    body = [] if path.parent.name == "cli" else ast.parse(path.read_text("utf-8")).body  # Options have their own help.
    return [node for node in body if path.parent.name == "testing" or getattr(node, "name", "") in bidlens.__all__]


def undescribed(body):
    """Each public function's parameters that its docstring leaves out. "As in `Desk`" points to one that has them."""
    for node in body:
        if getattr(node, "name", "_").startswith(("_", "test_")):  # A test's parameters are pytest's fixtures.
            continue
        if isinstance(node, ast.ClassDef):
            yield from undescribed(node.body)
        elif isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            text, signature = ast.get_docstring(node) or "", node.args
            if not re.search(r"\b[Aa]s (in |for )?`", text):
                names = {each.arg for each in (*signature.args, *signature.kwonlyargs)} - {"self", "cls"}
                missing = names - set(re.findall(r"\w+", text))
                yield from (f"{node.name}({name})" for name in sorted(missing) if not name.startswith("_"))


def test_every_public_function_describes_its_parameters():
    found = {str(path.relative_to(ROOT)): missing for path in SOURCES if (missing := list(undescribed(exported(path))))}
    assert found == {}


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_in_docstrings_run(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = doctest.testmod(importlib.import_module(module), optionflags=doctest.ELLIPSIS)
    assert outcome.attempted and not outcome.failed
