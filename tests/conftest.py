import os
import shutil
import subprocess

import pytest
from hypothesis import settings

from bidlens import Result
from forked import run_forked
from support.processes import python
from support.runs import SHARED

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")  # As the command sets, for the forks of it
settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")


def bidlens(*arguments, expect=0, module="bidlens", **options):
    """Run the command as a user would. No outcome may be a traceback."""
    if options.keys() <= {"cwd"}:
        done = run_forked(module, arguments, **options)
    else:
        done = subprocess.run(python(module, *arguments), capture_output=True, text=True, timeout=120, **options)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode in (expect if isinstance(expect, tuple) else [expect]), done.stderr + done.stdout
    return done


def sets(overrides):
    return [f"--set={key}={value}" for key, value in overrides.items()]


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """The folder of one run that met its target. Tests must not change it."""
    folder = tmp_path_factory.mktemp("finished")
    bidlens("run", "demo", "--out", folder, "--set", "target.epsilon=0.1")
    return folder


@pytest.fixture(scope="session")
def result(finished):
    return Result.load(finished)


@pytest.fixture
def shared():
    if not SHARED.is_dir():
        pytest.skip("the public data sets are not beside the project")
    return SHARED


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    if not (path := shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=path, args=["--disable-background-networking", "--disable-component-update"]
        )
